//! The parts of a plan, in the words that reports show.

use hyperblocker_kernels::plan::Operand;

use super::Explainer;
use crate::base::ids::{PredicateId, RowId};
use crate::base::message::quoted;
use crate::bind::{Bound, Kind};
use crate::plan::Choice;

impl Explainer<'_> {
    pub fn rule_names(&self, choice: &Choice) -> Vec<String> {
        let mut rules: Vec<_> = choice.conjunctions.iter().map(|conjunction| conjunction.rule).collect();
        rules.sort_unstable();
        rules.dedup();
        rules.into_iter().map(|rule| self.rules.name(rule).to_owned()).collect()
    }

    pub fn predicate_shown(&self, predicate: PredicateId) -> String {
        self.encoded.bound.written(predicate).to_string()
    }

    pub fn index_shown(&self, choice: &Choice) -> String {
        index_shown(&self.encoded.bound, choice)
    }

    /// Such as ``t.city = `paris`, t.name = `anna` ``.
    pub(super) fn values_shown(&self, cells: impl Iterator<Item = (Operand, RowId)>) -> String {
        let shown = |(operand, row)| {
            let expressions = &self.encoded.bound.expressions;
            let read = self.encoded.bound.operand(operand);
            let value = self.encoded.shown(operand, row);
            // A null token must be the cell as its file has it, so that form is shown.
            match self
                .encoded
                .common_cell(operand, row)
                .filter(|&cell| cell != value && !expressions.is_parsed(read.expression))
            {
                Some(cell) if expressions[read.expression].kind == Kind::Normal => {
                    format!("{} = {}", read.label, quoted(cell))
                }
                Some(cell) => format!("{} = {} (as in {})", read.label, quoted(&value), quoted(cell)),
                None => format!("{} = {}", read.label, quoted(&value)),
            }
        };
        let mut all: Vec<String> = cells.map(shown).collect();
        all.dedup();
        all.join(", ")
    }
}

fn index_shown(bound: &Bound, Choice { index, items, .. }: &Choice) -> String {
    if let Some(items) = items {
        let each = items.planned.choices.iter().map(|choice| index_shown(&items.encoded.bound, choice));
        return format!("items, by {}", Vec::from_iter(each).join("; and by "));
    }
    let keys = Vec::from_iter(index.keys.iter().map(|&(predicate, _)| bound.written(predicate).to_string()));
    let key = (!keys.is_empty()).then(|| format!("key on {}", keys.join(" and ")));
    let access = index.access.as_ref().map(|access| {
        let signatures = access.scheme.signatures.as_ref().filter(|_| access.sign_above.is_finite());
        let name = signatures.map_or(access.scheme.sort_order.name(), |signatures| signatures.name());
        format!("{name} of {}", bound.written(access.predicate))
    });
    let join =
        index.join.as_ref().map(|path| format!("{} of {}", path.join.name(), bound.written(path.predicate)));
    let pieces = index
        .pieces
        .iter()
        .flat_map(|join| &join.tiers)
        .map(|tier| format!("pieces of {}", bound.written(tier.predicate)));
    let parts: Vec<_> = key.into_iter().chain(access).chain(join).chain(pieces).collect();
    if parts.is_empty() { "scan of all pairs".to_owned() } else { parts.join(" × ") }
}

/// To two significant digits, as befits an estimate.
pub fn rounded(estimate: f64) -> u64 {
    let unit = 10_f64.powf((estimate.max(1.0).log10().floor() - 1.0).max(0.0));
    ((estimate / unit).round() * unit) as u64
}
