//! What `tfidf`, `frequency` and `rarity` count over the whole tables.

use serde::{Deserialize, Serialize};

use super::{Bound, ExpressionId, Expressions, Holds, Representation};
use crate::values::text;

/// The documents that tokens are counted in: the values of two expressions, or of one if it is named twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Corpus {
    expressions: [ExpressionId; 2],
    /// The size of the q-grams, or 0 for words. For `frequency` and `rarity` it is `None`, and a whole value is the one token.
    gram: Option<u32>,
}

/// One expression of a corpus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Counted {
    pub corpus: Corpus,
    pub expression: ExpressionId,
}

impl Corpus {
    pub fn weighted([x, y]: [ExpressionId; 2], gram: u32) -> Self {
        Self { expressions: [x.min(y), x.max(y)], gram: Some(gram) }
    }

    /// The corpus in which each whole value is one token.
    pub fn of_values([x, y]: [ExpressionId; 2]) -> Self {
        Self { expressions: [x.min(y), x.max(y)], gram: None }
    }

    pub fn parts(self) -> impl Iterator<Item = Counted> {
        let [x, y] = self.expressions;
        [x].into_iter()
            .chain((y != x).then_some(y))
            .map(move |expression| Counted { corpus: self, expression })
    }

    /// Calls `each` with every token of a value, in order and with repeats.
    pub fn tokens<'a>(self, value: &'a str, mut each: impl FnMut(&'a str)) {
        match self.gram {
            _ if value.is_empty() => {}
            Some(gram) => text::tokens(value, gram as usize, each),
            None => each(value),
        }
    }
}

impl Expressions {
    /// What a call of `frequency` counts.
    pub fn counted(&self, frequency: ExpressionId) -> Counted {
        let expression = self[frequency].inputs[0];
        Counted { corpus: Corpus::of_values([expression; 2]), expression }
    }
}

impl Bound {
    /// The corpus that a representation's weights are taken over, if it has weights.
    pub fn corpus_of(&self, representation: Representation) -> Option<Corpus> {
        let expressions = representation.columns?.map(|column| self.operands[column as usize].expression);
        Some(Corpus::weighted(expressions, representation.gram))
    }

    /// Every corpus that the rules need, once.
    pub fn corpora(&self) -> Vec<Corpus> {
        let all = (0..self.tables).flat_map(|table| self.expressions_of(table));
        let frequencies = all.filter(|&id| self.expressions[id].is_frequency());
        let mut corpora = Vec::from_iter(frequencies.map(|id| self.expressions.counted(id).corpus));
        corpora.extend(self.representations.iter().filter_map(|&wanted| self.corpus_of(wanted)));
        let of_rarities = |holds| if let Holds::Rarities(corpus) = holds { Some(corpus) } else { None };
        corpora.extend(self.operands.iter().filter_map(|operand| of_rarities(operand.holds)));
        corpora.sort_unstable();
        corpora.dedup();
        corpora
    }
}
