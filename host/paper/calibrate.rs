//! Timing logs: makes them by timing a job's predicates, and trains and scores a cost model on them.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use serde::Serialize;

use super::estimators::features;
use super::network::{CostModel, Features};
use crate::base::error::{Error, Result};
use crate::base::message::quoted;
use crate::blocker::Blocker;
use crate::exec::Inspector;
use crate::plan::PlanningContext;
use crate::plan::sample::random_pairs;
use crate::table::{ReadOptions, Table};

const HEADER: [&str; 6] = ["predicate", "kind", "x_size", "y_size", "threshold", "nanoseconds"];
const PAIRS: usize = 500;
/// One evaluation is too short for the clock.
const REPEATS: u32 = 16;

/// The times of single evaluations.
#[derive(Default)]
pub struct Timings(Vec<Timing>);

struct Timing {
    predicate: String,
    features: Features,
    nanoseconds: f64,
}

/// How well a model gives some timings. It prints as JSON.
#[derive(Serialize)]
pub struct Accuracy {
    timings: usize,
    rmse_nanoseconds: f64,
    /// Of the predicates in the model's order, cheapest first, against their measured order.
    ndcg: f64,
}

impl Timings {
    /// Times each of a job's predicates on random pairs.
    pub fn measure(blocker: &Blocker) -> Result<Self> {
        let context = PlanningContext::new(&blocker.engine.encoded);
        let pairs = random_pairs(&blocker.engine.encoded, PAIRS);
        blocker.engine.inspecting(&pairs, |prepared| {
            let (bound, mut inspector, mut timings) =
                (&blocker.engine.encoded.bound, Inspector::new(prepared), Vec::new());
            let simple = bound.predicate_ids().filter(|&id| !bound.predicates[id].test.has_parts());
            for (id, &pair) in simple.flat_map(|id| pairs.iter().map(move |pair| (id, pair))) {
                let time = |_| {
                    let start = Instant::now();
                    for _ in 0..REPEATS {
                        black_box(inspector.holds(id, black_box(pair)));
                    }
                    start.elapsed().as_secs_f64() * 1e9 / f64::from(REPEATS)
                };
                let nanoseconds = (0..3).map(time).fold(f64::MAX, f64::min).max(0.1);
                timings.push(Timing {
                    predicate: bound.written(id).to_string(),
                    features: features(&context, id, pair),
                    nanoseconds,
                });
            }
            Ok(Self(timings))
        })
    }

    /// Adds the timings of a log.
    pub fn read(&mut self, path: &Path) -> Result<()> {
        let table = Table::read(path, &ReadOptions::default())?;
        let column = |name: &&str| Ok(table.column(table.find(name).map_err(Error::input)?)?.joined());
        let columns = HEADER.iter().map(column).collect::<Result<Vec<_>>>()?;
        for row in 0..table.rows() {
            let number = |at: usize| {
                let cell = columns[at].get(row);
                cell.trim().parse::<f64>().ok().filter(|number| (0.0..1e18).contains(number)).ok_or_else(
                    || {
                        Error::input(format!(
                            "{}: {} is not a valid {}; write a number from 0",
                            table.place(row),
                            quoted(cell),
                            HEADER[at]
                        ))
                    },
                )
            };
            let sizes = [number(2)? as u32, number(3)? as u32];
            let features = Features { kind: columns[1].get(row).to_owned(), sizes, threshold: number(4)? };
            self.0.push(Timing {
                predicate: columns[0].get(row).to_owned(),
                features,
                nanoseconds: number(5)?.max(0.1),
            });
        }
        Ok(())
    }

    /// The log, as CSV.
    pub fn to_csv(&self) -> String {
        let line = |Timing {
                        predicate,
                        features: Features { kind, sizes: [x, y], threshold },
                        nanoseconds,
                    }: &Timing| {
            let [predicate, kind] = [predicate, kind].map(|text| text.replace('"', "\"\""));
            format!("\"{predicate}\",\"{kind}\",{x},{y},{threshold},{nanoseconds:.1}")
        };
        [HEADER.join(",")].into_iter().chain(self.0.iter().map(line)).collect::<Vec<_>>().join("\n")
    }

    /// Trains a model, and scores it on `test` or else on every fifth timing, which it is not shown.
    pub fn train(&self, test: Option<&Self>) -> Result<(CostModel, Accuracy)> {
        if self.0.len() < 10 {
            return Err(Error::input(
                "there are under 10 timings to train on; give a longer log or larger tables",
            ));
        }
        let shown = self.0.iter().enumerate().filter(|(at, _)| test.is_some() || at % 5 != 0);
        let model = CostModel::train(
            &shown.map(|(_, timing)| (&timing.features, timing.nanoseconds)).collect::<Vec<_>>(),
        );
        let accuracy =
            accuracy(&model, test.unwrap_or(self).0.iter().step_by(if test.is_some() { 1 } else { 5 }));
        Ok((model, accuracy))
    }
}

fn accuracy<'a>(model: &CostModel, timings: impl Iterator<Item = &'a Timing>) -> Accuracy {
    // By predicate: the count, and the sums of the estimated and of the measured times.
    let (mut sums, mut squares, mut count) = (BTreeMap::<&str, [f64; 3]>::new(), 0.0, 0);
    for timing in timings {
        let Some(estimate) = model.nanoseconds(&timing.features) else { continue };
        let [timings, estimated, measured] = sums.entry(&timing.predicate).or_default();
        (*timings, *estimated, *measured) =
            (*timings + 1.0, *estimated + estimate, *measured + timing.nanoseconds);
        (squares, count) = (squares + (estimate - timing.nanoseconds).powi(2), count + 1);
    }
    let means: Vec<[f64; 2]> = sums.into_values().map(|[count, a, b]| [a / count, b / count]).collect();
    // A predicate's relevance is the number of predicates that are no cheaper.
    let gain = |by: usize| {
        let mut ordered = means.clone();
        ordered.sort_by(|a, b| a[by].total_cmp(&b[by]));
        let relevance = |ours: &[f64; 2]| means.iter().filter(|other| other[1] >= ours[1]).count() as f64;
        (2..).zip(&ordered).map(|(place, mean)| relevance(mean) / f64::from(place).log2()).sum::<f64>()
    };
    Accuracy { timings: count, rmse_nanoseconds: (squares / count as f64).sqrt(), ndcg: gain(0) / gain(1) }
}

impl std::fmt::Display for Accuracy {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&crate::base::message::json(self))
    }
}
