//! Signatures that need no dictionary, so that every machine gives a value the same ones. A measure has those that
//! its bounds and its access paths allow.

use hyperblocker_kernels::measure::{Access, Description, Input};
use hyperblocker_kernels::measures::difference::scalar;
use hyperblocker_kernels::threshold::Threshold;
use serde::{Deserialize, Serialize};

use super::tokens::{TokenBound, TokenSigner};
use crate::base::error::{Error, Result};
use crate::base::hash::{hash_text, mix};
use crate::base::ids::ValueId;
use crate::base::strings::Strings;
use crate::encode::{self, OperandValues, text};
use crate::index::grid;
use crate::rules::ast::{Predicate, Test};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Scheme {
    /// A value's first few tokens, with these common ones last.
    Tokens { gram: u32, common: Vec<u32> },
    /// Its rarest tokens in the whole tables, until the rest weigh too little to reach the threshold. The first token
    /// that a passing pair shares is among them, since their cosine is at most that share of either norm.
    WeightedPrefixes,
    /// The cubes that the box around a place reaches into, each as wide as so many radii. The box is one radius wide, so
    /// the point half way between a passing pair is in both of theirs.
    Cells { radii: u64 },
    /// The range between these bounds that a scalar is in, and each higher one whose lower bound it passes with. A
    /// passing pair shares the range of the greater.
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

impl Scheme {
    /// The ways to sign a predicate's values, fitted to a sample of them.
    pub fn all(predicate: &Predicate, sample: impl FnOnce() -> Result<Strings>) -> Result<Vec<Self>> {
        let Some((measure, threshold)) = measured(predicate) else { return Ok(Vec::new()) };
        let (has, bounds) = (|access| measure.access.contains(&access), TokenBound::all(predicate));
        Ok(if has(Access::WeightedPrefixes) && threshold.approximate() > 0.0 {
            vec![Self::WeightedPrefixes]
        } else if has(Access::Grid) {
            [32, 8, 2].map(|radii| Self::Cells { radii }).into()
        } else if has(Access::SortedWindow) && (measure.has_windows)(threshold) {
            let texts = sample()?;
            let values = encode::of_texts(Input::Scalar, &texts).map_err(Error::input)?;
            let mut ids = Vec::from_iter(values.ids().filter(|&id| values.length(id) > 0));
            ids.sort_by_key(|&id| scalar(values.wide_value(id)));
            let bounds = |ranges: usize| {
                ids.iter().step_by(ids.len() / ranges + 1).map(|id| texts.get(id.index()).to_owned())
            };
            [16, 128, 1024].map(|ranges| Self::Ranges { bounds: bounds(ranges).collect() }).into()
        } else if bounds.is_empty() {
            Vec::new()
        } else {
            let texts = sample()?;
            bounds
                .into_iter()
                .map(|bound| Self::Tokens { gram: bound.gram, common: bound.common(texts.iter()) })
                .collect()
        })
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Tokens { .. } => "tokens",
            Self::WeightedPrefixes => "weighted prefixes",
            Self::Cells { .. } => "grid cells",
            Self::Ranges { .. } => "ranges",
        }
    }

    pub fn signer<'a>(
        &self,
        predicate: &Predicate,
        values: &'a OperandValues,
        rows: usize,
    ) -> Result<Signer<'a>> {
        let (measure, threshold) = measured(predicate).ok_or_else(super::foreign)?;
        // The rows' values, and then some more.
        let represented = |more: &[String]| {
            let texts = (0..rows as u32).map(|row| values.text(row)).chain(more.iter().map(String::as_str));
            encode::of_texts(measure.input, &texts.collect()).map_err(Error::input)
        };
        Ok(match self {
            Self::Tokens { gram, common } => {
                let bound = TokenBound::all(predicate).into_iter().find(|bound| bound.gram == *gram);
                let mut signer = TokenSigner::new(bound.ok_or_else(super::foreign)?, common);
                Box::new(move |row, out| signer.sign(values.text(row), out))
            }
            Self::WeightedPrefixes => {
                let ((documents, counts), gram) =
                    (values.counts.clone().ok_or_else(super::foreign)?, predicate.gram());
                Box::new(move |row, out| {
                    let (mut tokens, mut counts) = (Vec::new(), counts.numbers(row as usize));
                    text::tokens(values.text(row), gram as usize, |token| {
                        tokens.extend(counts.next().map(|count| (count, hash_text(0, token), token)))
                    });
                    weighted_prefix(tokens, documents, threshold, out);
                })
            }
            Self::Cells { radii } => {
                let (places, radius) = (represented(&[])?, grid::radius(threshold) as i64);
                let (reach, width) = (radius / 2 + 1, radius * *radii as i64);
                Box::new(move |row, out| {
                    let &[x, y, z] = places.wide_value(ValueId::new(row)).symbols else { return };
                    let [xs, ys, zs] = [x, y, z]
                        .map(|symbol| i64::from(symbol as i32))
                        .map(|at| (at - reach).div_euclid(width)..=(at + reach).div_euclid(width));
                    for (x, y) in xs.flat_map(|x| ys.clone().map(move |y| (x, y))) {
                        out.extend(
                            zs.clone()
                                .map(|z| [x, y, z].into_iter().fold(0, |hash, cell| mix(hash, cell as u64))),
                        );
                    }
                })
            }
            Self::Ranges { bounds } => {
                let (scalars, bounds) =
                    (represented(bounds)?, Vec::from_iter(ValueId::range(rows..rows + bounds.len())));
                Box::new(move |row, out| {
                    let (id, size) = (ValueId::new(row), |id| scalar(scalars.wide_value(id)));
                    if scalars.length(id) > 0 {
                        let own = bounds.partition_point(|&bound| size(bound) <= size(id));
                        let more = bounds[own..].partition_point(|&bound| {
                            (measure.holds_by_ids)(&scalars, (id, bound), threshold, &mut [])
                        });
                        out.extend(own as u64..=(own + more) as u64);
                    }
                })
            }
        })
    }
}

/// `tokens` has the documents, the hash and the text of each token of a value, with repeats.
fn weighted_prefix(
    mut tokens: Vec<(u64, u64, &str)>,
    documents: u64,
    threshold: Threshold,
    out: &mut Vec<u64>,
) {
    tokens.sort_unstable();
    let squared = |same: &[(u64, u64, &str)]| {
        (same[0].1, u64::from(encode::weight(same.len() as u32, encode::rarity(documents, same[0].0))).pow(2))
    };
    let squares = Vec::from_iter(tokens.chunk_by(|a, b| a == b).map(squared));
    let mut rest = squares.iter().map(|&(_, square)| square).sum::<u64>();
    // The margin is far more than these floats can be rounded by.
    let least = threshold.approximate().powi(2) * rest as f64 * (1.0 - 1e-9);
    for (hash, square) in squares {
        if (rest as f64) < least {
            break;
        }
        out.push(hash);
        rest -= square;
    }
}
