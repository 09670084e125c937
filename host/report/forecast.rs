//! A quick estimate of the output's size, for the progress bar and for warning before a long run.

use std::collections::BTreeMap;

use hyperblocker_kernels::plan::Operand;
use rayon::prelude::*;

use super::Inspector;
use crate::backend::Pair;
use crate::encode::{Conjunction, Encoded};
use crate::error::{grouped, quoted};
use crate::plan::sample::{DryRun, Sample, oriented};
use crate::plan::{Choice, Planned};
use crate::rules::Rules;
use crate::table::Table;

/// An output is enormous from this many pairs, if that is also [`PAIRS_PER_ROW`] for each row.
const ENORMOUS: f64 = 2e7;
const PAIRS_PER_ROW: f64 = 100.0;
/// Fewer hits in a sample than this say little.
const ENOUGH_HITS: usize = 8;

pub struct Forecast {
    pub pairs: f64,
}

struct Estimate {
    rule: u32,
    pairs: f64,
    /// The commonest values among the rule's pairs, and the share of the pairs that have them.
    commonest: (String, f64),
}

impl Forecast {
    pub fn new(
        rules: &Rules,
        tables: &[Table],
        encoded: &Encoded,
        planned: &Planned,
        notes: &mut Vec<String>,
    ) -> Self {
        let rows = [tables[0].rows(), tables[tables.len() - 1].rows()];
        let enormous = ENORMOUS.max(PAIRS_PER_ROW * (rows[0] + rows[1]) as f64 / 2.0);
        let may_be_large = |choice: &&Choice| encoded.classes.is_some() || choice.offered >= ENORMOUS;
        let mut estimates: Vec<Estimate> = (planned.choices.par_iter().filter(may_be_large))
            .flat_map_iter(|choice| estimate(encoded, planned, choice, rows))
            .collect();
        let pairs = estimates.iter().map(|estimate| estimate.pairs).sum();
        estimates.retain(|estimate| estimate.pairs >= enormous);
        estimates.sort_by_key(|estimate| estimate.rule);
        estimates.dedup_by_key(|estimate| estimate.rule);
        for Estimate { rule, pairs, commonest: (values, share) } in estimates {
            let (name, pairs) = (&rules.list[rule as usize].name, grouped(rounded(pairs)));
            let remedy =
                if share >= 0.2 { "if that stands for a missing value, pass it to --null; or " } else { "" };
            notes.push(format!(
                "rule `{name}` will give about {pairs} pairs, {:.0}% of them from {values}; {remedy}add a predicate to narrow it",
                100.0 * share
            ));
        }
        Self { pairs }
    }
}

/// To two significant digits, as befits an estimate.
pub fn rounded(estimate: f64) -> u64 {
    let unit = 10_f64.powf((estimate.max(1.0).log10().floor() - 1.0).max(0.0));
    ((estimate / unit).round() * unit) as u64
}

/// Samples the tables' own rows, so that a large class of equal rows shows at its true weight.
fn estimate(encoded: &Encoded, planned: &Planned, choice: &Choice, rows: [usize; 2]) -> Vec<Estimate> {
    let index = &choice.index;
    let mut sample = Sample::new(rows, index);
    for (rows, right) in
        [(&mut sample.candidates, !index.probes_right), (&mut sample.probes, index.probes_right)]
    {
        if let Some(classes) = encoded.classes_of(right) {
            rows.iter_mut().for_each(|row| *row = classes.of_row(*row));
        }
    }
    // Without signatures, which would offer a pair once for each that it shares.
    let mut index = index.clone();
    index.lead.iter_mut().for_each(|lead| lead.sign_above = f64::INFINITY);
    let run = DryRun::new(encoded, &index, &sample, 64, 400);
    let weight = run.offered * sample.pair_scale() / run.drawn.len().max(1) as f64;
    let admitted =
        run.drawn.iter().filter(|&&pair| index.sieves.iter().all(|sieve| sieve.admits(encoded, pair)));
    let as_pair = |&(probe, candidate): &(u32, u32)| {
        if probe == candidate { Some((probe, probe)) } else { oriented(&index, (probe, candidate)) }
    };
    let drawn: Vec<Pair> = admitted.filter_map(as_pair).map(|(left, right)| Pair { left, right }).collect();
    let mut inspector = Inspector::new(encoded, planned);
    let of_rule = |conjunction: &Conjunction| {
        let hits: Vec<Pair> =
            drawn.iter().copied().filter(|&pair| inspector.satisfies(conjunction, pair)).collect();
        let pairs = weight * hits.len() as f64;
        (hits.len() >= ENOUGH_HITS).then(|| Estimate {
            rule: conjunction.rule,
            pairs,
            commonest: commonest(encoded, conjunction, &hits),
        })
    };
    choice.conjunctions.iter().filter_map(of_rule).collect()
}

fn commonest(encoded: &Encoded, conjunction: &Conjunction, hits: &[Pair]) -> (String, f64) {
    let operands: Vec<Operand> =
        conjunction.predicates.iter().map(|&p| encoded.bound.predicates[p as usize].x).collect();
    let mut counts = BTreeMap::<String, usize>::new();
    for pair in hits {
        let row = |operand: Operand| if operand.right { pair.right } else { pair.left };
        *counts
            .entry(values_shown(encoded, operands.iter().map(|&operand| (operand, row(operand)))))
            .or_default() += 1;
    }
    let (values, count) = counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or_default();
    (values, count as f64 / hits.len() as f64)
}

/// Such as ``t.city = `paris`, t.name = `anna` ``.
pub fn values_shown(encoded: &Encoded, cells: impl Iterator<Item = (Operand, u32)>) -> String {
    let shown = |(operand, row): (Operand, u32)| {
        format!(
            "{} = {}",
            encoded.bound.recipes[operand.column as usize].label,
            quoted(encoded.text(operand, row))
        )
    };
    let mut all: Vec<String> = cells.map(shown).collect();
    all.dedup();
    all.join(", ")
}
