//! Signatures as shuffle keys. They are the engine's own, taken from values whose symbols are the same on every machine: a
//! token stands as its hash, in place of an id from a dictionary.
//!
//! Two kinds have no twin in the engine. Edit measures take [`grams`](super::grams), since segments would copy a row to
//! many more tasks. Scalars take ranges, since a sorted window has no key.

use std::sync::Arc;

use foldhash::HashMap;
use hyperblocker_kernels::data::Values;
use hyperblocker_kernels::measure::{Access, Description, Input};
use hyperblocker_kernels::scalar::compare;
use hyperblocker_kernels::threshold::Threshold;
use serde::{Deserialize, Serialize};

use super::grams::{self, TokenOrder};
use super::key::OperandValues;
use crate::base::archive::Archive;
use crate::base::error::{Error, Result};
use crate::base::ids::ValueId;
use crate::base::strings::Strings;
use crate::encode;
use crate::index::{Bounds, Grid, Prefix, Role, Signatures, SizeStatistics, WeightedPrefix};
use crate::rules::ast::{Predicate, Test};
use crate::values::text;

/// A kind of signatures, with what has been fitted to a sample.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Signing {
    /// A set's first few tokens.
    Prefixes(TokenOrder),
    /// The same for a text's q-grams of this size.
    Grams(u32, TokenOrder),
    /// A value's rarest tokens in the whole tables, until the rest weigh too little to reach the threshold.
    WeightedPrefixes,
    /// The cubes around a place, each as wide as so many radii.
    Cells { radii: u64 },
    /// The range between these bounds that a scalar is in, and each higher range whose lower bound it passes with. A
    /// passing pair shares the range of the greater scalar.
    Ranges { bounds: Vec<String> },
}

/// Appends a row's signatures; a missing value has none.
pub type Signer<'a> = Box<dyn FnMut(u32, &mut Vec<u64>) + 'a>;

fn measured(predicate: &Predicate) -> Option<(&'static Description, Threshold)> {
    let (Test::Measure { threshold, .. }, Some(measure)) = (&predicate.test, predicate.test.measure()) else {
        return None;
    };
    Some((measure, (measure.prepared)(*threshold)))
}

impl Signing {
    /// The ways to sign a predicate's values, fitted to a sample of them.
    pub fn all(predicate: &Predicate, sample: impl FnOnce() -> Result<Strings>) -> Result<Vec<Self>> {
        let Some((measure, threshold)) = measured(predicate) else { return Ok(Vec::new()) };
        let has = |access| measure.access.contains(&access);
        Ok(match measure.input {
            _ if has(Access::WeightedPrefixes) && threshold.approximate() > 0.0 => {
                vec![Self::WeightedPrefixes]
            }
            _ if has(Access::Grid) => [32, 8, 2].map(|radii| Self::Cells { radii }).into(),
            _ if has(Access::SortedWindow) && (measure.has_windows)(threshold) => {
                let texts = sample()?;
                let values = encode::of_texts(Input::Scalar, &texts).map_err(Error::input)?;
                let mut ids = Vec::from_iter(values.ids().filter(|&id| values.length(id) > 0));
                ids.sort_by(|&a, &b| compare(values.wide_value(a), values.wide_value(b)));
                let bounds = |ranges: usize| {
                    ids.iter().step_by(ids.len() / ranges + 1).map(|id| texts.get(id.index()).to_owned())
                };
                [16, 128, 1024].map(|ranges| Self::Ranges { bounds: bounds(ranges).collect() }).into()
            }
            Input::Text if (measure.max_edits)(1, 1, threshold).is_some() => {
                let texts = sample()?;
                [2, 3, 4].map(|gram| Self::Grams(gram, TokenOrder::new(&texts, gram))).into()
            }
            Input::Set | Input::Bag if (measure.min_shared)(1, 1, threshold).is_some() => {
                vec![Self::Prefixes(TokenOrder::new(&sample()?, predicate.gram()))]
            }
            _ => Vec::new(),
        })
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Prefixes(_) | Self::Grams(..) => "tokens",
            Self::WeightedPrefixes => "weighted prefixes",
            Self::Cells { .. } => "grid cells",
            Self::Ranges { .. } => "ranges",
        }
    }

    pub fn signer<'a>(&'a self, predicate: &Predicate, values: &'a OperandValues) -> Result<Signer<'a>> {
        let (measure, threshold) = measured(predicate).ok_or_else(super::foreign)?;
        let rows = values.cells.len();
        let gram = predicate.gram();
        let texts = || (0..rows).map(|row| values.cells.get(row));
        let represented = |more: &'a [String]| {
            let all = texts().chain(more.iter().map(String::as_str)).collect();
            encode::of_texts(measure.input, &all).map_err(Error::input)
        };
        // A row's partners are in other chunks too, so they may have any size. None needs to share less for being larger.
        let bounds = |values: Archive<Values>, first: Role| {
            let seen = SizeStatistics::new(values);
            let sizes = Arc::new(SizeStatistics { distinct: (1..=seen.longest()).collect(), ..seen });
            Bounds { sizes, measure, threshold, first, descending: false }
        };
        Ok(match self {
            Self::Prefixes(order) => {
                let mut sets = Values { starts: vec![0], ..Values::default() };
                for text in texts() {
                    sets.wide.extend(order.tokens(text, gram));
                    sets.starts.push(sets.wide.len() as u64);
                }
                // The row may be either operand of an asymmetric measure.
                let sets = encode::archived(&sets);
                let prefixes =
                    [Role::Probe, Role::Candidate].map(|first| Prefix::new(&bounds(sets.clone(), first)));
                Box::new(move |row, out| {
                    let id = ValueId::new(row);
                    prefixes
                        .iter()
                        .filter(|_| sets.length(id) > 0)
                        .for_each(|prefix| prefix.entries(id, out));
                })
            }
            Self::Grams(gram, order) => {
                let mut counts = HashMap::default();
                Box::new(move |row, out| {
                    let text = values.cells.get(row as usize);
                    if let length @ 1.. = text.chars().count() as u32 {
                        let count = counts
                            .entry(length)
                            .or_insert_with(|| grams::needed(measure, threshold, *gram, length));
                        out.extend(
                            order.tokens(text, *gram).map(u64::from).chain([grams::ANYTHING]).take(*count),
                        );
                    }
                })
            }
            Self::WeightedPrefixes => {
                let prefix = WeightedPrefix::new(&bounds(weighted(values, gram)?, Role::Probe));
                Box::new(move |row, out| prefix.entries(ValueId::new(row), out))
            }
            Self::Cells { radii } => {
                let grid = Grid::half_way(&bounds(represented(&[])?, Role::Probe), *radii);
                let mut lookups = Vec::new();
                Box::new(move |row, out| {
                    grid.lookups(ValueId::new(row), &mut lookups);
                    out.extend(lookups.drain(..).map(|lookup| lookup.signature));
                })
            }
            Self::Ranges { bounds } => {
                let scalars = represented(bounds)?;
                let bounds = Vec::from_iter(ValueId::range(rows..rows + bounds.len()));
                Box::new(move |row, out| {
                    let id = ValueId::new(row);
                    if scalars.length(id) > 0 {
                        let own = bounds.partition_point(|&bound| {
                            compare(scalars.wide_value(bound), scalars.wide_value(id)).is_le()
                        });
                        let passes = |&bound: &ValueId| {
                            (measure.holds_by_ids)(&scalars, (id, bound), threshold, &mut [])
                        };
                        out.extend(own as u64..=(own + bounds[own..].partition_point(passes)) as u64);
                    }
                })
            }
        })
    }
}

/// Each row's weighted tokens, the rarest in the whole tables first.
fn weighted(values: &OperandValues, gram: u32) -> Result<Archive<Values>> {
    let (documents, counts) = values.counts.as_ref().ok_or_else(super::foreign)?;
    let mut bags = Values { starts: vec![0], ..Values::default() };
    let mut rarities = Vec::new();
    for row in 0..values.cells.len() {
        let mut counts = counts.numbers(row);
        let mut tokens = Vec::new();
        text::tokens(values.cells.get(row), gram as usize, |token| {
            tokens.extend(counts.next().map(|count| (count, grams::symbol(token), token)))
        });
        tokens.sort_unstable();
        for same in tokens.chunk_by(|a, b| a == b) {
            rarities.push(encode::rarity(*documents, same[0].0));
            bags.wide.push(same[0].1);
            bags.weights.push(same.len() as u32);
        }
        bags.starts.push(bags.wide.len() as u64);
    }
    Ok(encode::archived(&encode::weighted(bags, |at, _| rarities[at])))
}
