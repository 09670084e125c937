//! What can be said of a job: its plan, its figures, its recall, and single pairs.

mod evaluate;
mod explain;
mod forecast;
mod inspect;
mod pair;
mod render;
mod stats;
mod truth;

pub use evaluate::Evaluation;
pub use explain::Explanation;
pub use forecast::Forecast;
pub use inspect::Inspector;
pub use pair::PairExplanation;
pub use stats::Stats;
pub use truth::Truth;

use crate::blocker::Blocker;
use crate::error::json;
use crate::index::Index;
use crate::plan::Choice;

fn rule_names(blocker: &Blocker, choice: &Choice) -> Vec<String> {
    let mut rules: Vec<u32> = choice.conjunctions.iter().map(|conjunction| conjunction.rule).collect();
    rules.sort_unstable();
    rules.dedup();
    rules.iter().map(|&rule| blocker.rules.list[rule as usize].name.clone()).collect()
}

fn predicate_shown(blocker: &Blocker, predicate: u32) -> String {
    blocker.encoded.bound.written[predicate as usize].to_string()
}

fn index_shown(blocker: &Blocker, index: &Index) -> String {
    let keys: Vec<_> = index.keys.iter().map(|&(predicate, _)| predicate_shown(blocker, predicate)).collect();
    let key = (!keys.is_empty()).then(|| format!("key on {}", keys.join(" and ")));
    let lead = index.lead.as_ref().map(|lead| {
        let signatures = lead.scheme.signatures.as_ref().filter(|_| lead.sign_above.is_finite());
        let name = signatures.map_or(lead.scheme.ordering.name(), |signatures| signatures.name());
        format!("{name} of {}", predicate_shown(blocker, lead.predicate))
    });
    let parts: Vec<_> = key.into_iter().chain(lead).collect();
    if parts.is_empty() { "scan of all pairs".to_owned() } else { parts.join(" × ") }
}
