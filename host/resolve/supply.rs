//! The pairs that a result is made from, and their scores. They come from a run, or from a list that an earlier run has made.

use std::sync::OnceLock;

use foldhash::HashMap;

use crate::base::error::Result;
use crate::base::ids::{Pair, PredicateId, RowPair, RuleId};
use crate::base::parallel;
use crate::base::progress::Progress;
use crate::encode::Encoded;
use crate::engine::{Outcome, Run, Sink};
use crate::exec::{self, Emit, Inspector, Prepared};

/// Passes on every pair once, in batches, from any thread.
pub type Giver<'a> = &'a (dyn Fn(Emit) -> Result<()> + Sync);

pub struct Supply<'a> {
    pub prepared: Prepared<'a>,
    pub progress: &'a Progress,
    /// The measure or the sum that orders the pairs. With none, they all tie.
    pub score: Option<PredicateId>,
    /// What is added to the score, where the result's rules have another constant than those that were run.
    pub shift: f64,
    /// The first rule of each pair, where the result's rules are not those that were run.
    pub rules: Option<&'a HashMap<RowPair, RuleId>>,
    /// The place of each pair, where they were scored elsewhere.
    pub places: Option<&'a HashMap<Pair, u64>>,
    /// Pairs that passed a threshold, and that the rules then dropped because a row had a better one.
    pub rivals: &'a [RowPair],
    origin: Origin<'a>,
    outcome: OnceLock<Outcome>,
}

enum Origin<'a> {
    Run(&'a Run<'a>),
    Given(Giver<'a>),
}

/// A pair of the tables' own rows that holds a cluster together.
#[derive(Clone, Copy)]
pub struct Join {
    pub pair: Pair,
    /// The first rule that holds; `None` if a label has joined the rows.
    pub rule: Option<RuleId>,
    pub score: Option<f64>,
    /// See [`Inspector::place`].
    pub place: u64,
}

impl<'a> Supply<'a> {
    /// A supply that is drawn on once.
    pub fn of_run(run: &'a Run<'a>) -> Self {
        Self::new(run.prepared, &run.engine.options.progress, Origin::Run(run))
    }

    pub fn given(prepared: Prepared<'a>, progress: &'a Progress, giver: Giver<'a>) -> Self {
        Self::new(prepared, progress, Origin::Given(giver))
    }

    fn new(prepared: Prepared<'a>, progress: &'a Progress, origin: Origin<'a>) -> Self {
        let score = prepared.encoded.bound.score.as_ref().map(|score| score.predicate);
        Self {
            prepared,
            progress,
            score,
            shift: 0.0,
            rules: None,
            places: None,
            rivals: &[],
            origin,
            outcome: OnceLock::new(),
        }
    }

    pub fn encoded(&self) -> &'a Encoded {
        self.prepared.encoded
    }

    /// What the run did, once its pairs have been drawn.
    pub fn into_outcome(self) -> Option<Outcome> {
        self.outcome.into_inner()
    }

    /// Streams pairs of encoded rows. Each stands for all the pairs of two groups of duplicate rows.
    pub fn encoded_pairs(&self, emit: Emit) -> Result<()> {
        match self.origin {
            Origin::Run(run) => run.encoded_pairs(emit).map(|outcome| _ = self.outcome.set(outcome)),
            Origin::Given(giver) => giver(emit),
        }
    }

    /// Streams pairs of the tables' own rows.
    pub fn pairs(&self, sink: &dyn Sink) -> Result<()> {
        match self.origin {
            Origin::Run(run) => run.pairs(sink).map(|outcome| _ = self.outcome.set(outcome)),
            Origin::Given(giver) => giver(&|pairs| self.expand(pairs, sink)),
        }
    }

    pub(super) fn expand(&self, pairs: &[RowPair], sink: &dyn Sink) -> Result<()> {
        exec::expand(self.encoded(), pairs, &|pairs| self.progress.check().and_then(|()| sink.accept(pairs)))
    }

    /// Each pair, after its place by the score.
    pub(super) fn placed(&self, pairs: impl IntoIterator<Item = Pair>) -> Vec<(u64, Pair)> {
        let mut inspector = Inspector::new(self.prepared);
        let mut place = |pair| match self.places {
            Some(places) => places.get(&pair).copied().unwrap_or(u64::MAX),
            None => self.score.map_or(0, |score| inspector.place(score, self.encoded().encoded_pair(pair))),
        };
        pairs.into_iter().map(|pair| (place(pair), pair)).collect()
    }

    /// The rule and the score of each pair.
    pub fn joins(&self, pairs: &[Pair], is_labelled: impl Fn(Pair) -> bool + Sync) -> Vec<Join> {
        let batches = parallel::map(pairs.chunks(1 << 12), |pairs| {
            let mut inspector = Inspector::new(self.prepared);
            let join = |&pair: &Pair| {
                let rows = self.encoded().encoded_pair(pair);
                let rule = match self.rules {
                    _ if is_labelled(pair) => None,
                    Some(rules) if self.encoded().one_table => rules.get(&rows.ordered()).copied(),
                    Some(rules) => rules.get(&rows).copied(),
                    None => inspector.rules(rows).next(),
                };
                let score = self.score.and_then(|score| inspector.score(score, rows));
                let place = self.score.map_or(0, |predicate| inspector.place_of(predicate, score));
                // A sum is a whole number of millionths.
                let shifted = |score: f64| ((score + self.shift) * 1e6).round() / 1e6;
                Join { pair, rule, place, score: if self.shift == 0.0 { score } else { score.map(shifted) } }
            };
            Vec::from_iter(pairs.iter().map(join))
        });
        batches.concat()
    }
}
