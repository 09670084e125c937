//! The columns that give the scores of a pair.

use hyperblocker_kernels::plan::Operand;

use super::fields::Datum;
use crate::base::ids::{PredicateId, RowPair};
use crate::bind::Bound;
use crate::encode::Encoded;
use crate::exec::Inspector;
use crate::rules::ast::{Test, Type};

#[derive(Clone, Copy)]
pub enum ScoreColumn {
    Score(PredicateId),
    /// The part of a sum that has this index among its named parts.
    Terms(PredicateId, usize),
    /// An operand of a comparison, and whether it is a number.
    Value(Operand, bool),
}

impl ScoreColumn {
    /// Those of a job, with their names.
    pub fn all(bound: &Bound) -> Vec<(String, Self)> {
        let mut all = Vec::<(String, Self)>::new();
        // Predicates that differ only in their thresholds have one score.
        let mut add = |name: String, column| {
            if all.iter().all(|known| known.0 != name) {
                all.push((name, column));
            }
        };
        // A sum's named terms say what its levels have found, so the measures inside it are left out.
        let mut is_shown = vec![false; bound.predicates.len()];
        let whole = bound.conjunctions.iter().flat_map(|conjunction| conjunction.predicates.iter().copied());
        let mut waiting = Vec::from_iter(whole.chain(bound.score.as_ref().map(|score| score.predicate)));
        while let Some(id) = waiting.pop() {
            if !std::mem::replace(&mut is_shown[id], true)
                && !matches!(bound.written(id).test, Test::Sum { .. })
            {
                waiting.extend(bound.conditions[id].parts.iter().map(|part| part.predicate));
            }
        }
        for id in bound.predicate_ids().filter(|&id| is_shown[id]) {
            let written = bound.written(id);
            written.score_name().into_iter().for_each(|name| add(name, Self::Score(id)));
            if let Test::Sum { sum, .. } = &written.test {
                sum.named
                    .iter()
                    .enumerate()
                    .for_each(|(index, named)| add(named.name.clone(), Self::Terms(id, index)));
            }
            if let Test::Order { is_reversed, .. } = written.test
                && bound.takes_rows(id)
            {
                let (x, y) = (bound.predicates[id].x, bound.predicates[id].y);
                let operands =
                    [&written.x, &written.y].into_iter().zip(if is_reversed { [y, x] } else { [x, y] });
                for (expr, operand) in operands.filter(|(expr, _)| expr.side().is_some()) {
                    add(expr.to_string(), Self::Value(operand, expr.type_of() == Type::Number));
                }
            }
        }
        all
    }

    pub fn is_number(self) -> bool {
        !matches!(self, Self::Value(_, false))
    }

    pub fn datum<'a>(self, encoded: &'a Encoded, pair: RowPair, inspector: &mut Inspector) -> Datum<'a> {
        let number = |number: Option<f64>| number.map_or(Datum::Absent, Datum::Number);
        match self {
            Self::Score(predicate) => number(inspector.score(predicate, pair)),
            Self::Terms(sum, index) => number(inspector.named_terms(sum, index, pair)),
            Self::Value(operand, is_number) => {
                let text = encoded.text(operand, pair.row(operand.side));
                if is_number { number(text.parse().ok()) } else { Datum::Text(text) }
            }
        }
    }
}
