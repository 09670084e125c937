//! The paper's cost estimator: a network with hidden layers of 2, 6 and 1 ReLU units, trained with
//! Adam to give the time of a predicate on a pair; and the file that it is stored in.

use std::path::Path;

use fastrand::Rng;
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result};
use crate::base::parallel;

const FORMAT: &str = "hyperblocker-cost-model";
const VERSION: u64 = 1;
/// The hidden layers, and the output.
const UNITS: [usize; 4] = [2, 6, 1, 1];
/// The inputs beside the one for each kind.
const NUMBERS: usize = 3;
/// So narrow a network often starts with a dead layer, so the best of several trainings is kept.
const RESTARTS: u64 = 12;
const STEPS: usize = 2500;
const BATCH: usize = 32;

/// What the network is told of a predicate on a pair.
#[derive(Clone, Debug)]
pub struct Features {
    /// The test, such as `=` or `jaccard/set`.
    pub kind: String,
    pub sizes: [u32; 2],
    pub threshold: f64,
}

/// A trained network.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CostModel {
    format: String,
    version: u64,
    kinds: Vec<String>,
    /// By layer and unit: a weight for each input, and then the bias. The output is ln(nanoseconds).
    layers: Layers,
}

type Layers = Vec<Vec<Vec<f64>>>;

impl CostModel {
    /// Reads a model's file.
    pub fn read(path: &Path) -> Result<Self> {
        let fail = |why: String| Error::input(format!("{}: {why}", path.display()));
        let wrong = |why: &dyn std::fmt::Display| {
            fail(format!("this is not a cost model ({why}); make one with `hyperblocker calibrate`"))
        };
        let file = std::fs::File::open(path)
            .map_err(|error| fail(format!("cannot read: {error}; check the path")))?;
        let json: serde_json::Value =
            serde_json::from_reader(std::io::BufReader::new(file)).map_err(|error| wrong(&error))?;
        match json["version"].as_u64().filter(|_| json["format"] == FORMAT) {
            Some(VERSION) => {}
            Some(later @ VERSION..) => {
                return Err(fail(format!(
                    "the model has version {later}, and this release reads {VERSION}; upgrade it, or calibrate again"
                )));
            }
            _ => return Err(wrong(&"it names no known format and version")),
        }
        let model = Self::deserialize(json).map_err(|error| wrong(&error))?;
        let shape = |layers: &Layers| {
            layers.iter().map(|layer| layer.iter().map(Vec::len).collect()).collect::<Vec<Vec<_>>>()
        };
        match shape(&model.layers) == shape(&layers(model.kinds.len(), || 0.0)) {
            true => Ok(model),
            false => Err(wrong(&"its layers have the wrong sizes")),
        }
    }

    /// The text of a model's file.
    pub fn to_json(&self) -> String {
        crate::base::message::json(self)
    }

    /// `None` for a kind that the network was not trained on.
    pub fn nanoseconds(&self, features: &Features) -> Option<f64> {
        Some(output(&self.layers, inputs(&self.kinds, features)?).clamp(-3.0, 40.0).exp())
    }

    /// Fits the nanoseconds of some evaluations, of which there is at least one.
    pub fn train(examples: &[(&Features, f64)]) -> Self {
        let mut kinds: Vec<String> = examples.iter().map(|(features, _)| features.kind.clone()).collect();
        kinds.sort();
        kinds.dedup();
        let encoded = |&(features, time): &(&Features, f64)| Some((inputs(&kinds, features)?, time.ln()));
        let examples: Vec<(Vec<f64>, f64)> = examples.iter().filter_map(encoded).collect();
        let trained = parallel::map(0..RESTARTS, |seed| {
            let layers = adam(&examples, kinds.len(), &mut Rng::with_seed(seed));
            (examples.iter().map(|(x, y)| (output(&layers, x.clone()) - y).powi(2)).sum::<f64>(), layers)
        })
        .into_iter();
        let layers = trained.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, layers)| layers).unwrap_or_default();
        Self { format: FORMAT.to_owned(), version: VERSION, kinds, layers }
    }
}

fn inputs(kinds: &[String], features: &Features) -> Option<Vec<f64>> {
    let kind = kinds.iter().position(|kind| *kind == features.kind)?;
    let [x, y] = features.sizes.map(f64::from);
    let numbers: [f64; NUMBERS] =
        [x.min(y).ln_1p() / 4.0, x.max(y).ln_1p() / 4.0, features.threshold.ln_1p()];
    Some((0..kinds.len()).map(|other| f64::from(other == kind)).chain(numbers).collect())
}

fn layers(kinds: usize, mut weight: impl FnMut() -> f64) -> Layers {
    let widths = [kinds + NUMBERS].into_iter().chain(UNITS);
    let layer = |(width, units): (usize, usize)| {
        (0..units).map(|_| (0..=width).map(|_| weight()).collect()).collect()
    };
    widths.zip(UNITS).map(layer).collect()
}

/// The inputs, and then the outputs of each layer.
fn activations(layers: &Layers, inputs: Vec<f64>) -> Vec<Vec<f64>> {
    let mut all = vec![inputs];
    for (depth, layer) in layers.iter().enumerate() {
        let sum = |unit: &Vec<f64>| {
            unit.iter().zip(all[depth].iter().chain(&[1.0])).map(|(w, x)| w * x).sum::<f64>()
        };
        let floor = if depth + 1 == layers.len() { f64::MIN } else { 0.0 };
        all.push(layer.iter().map(|unit| sum(unit).max(floor)).collect());
    }
    all
}

fn output(layers: &Layers, inputs: Vec<f64>) -> f64 {
    activations(layers, inputs)[layers.len()][0]
}

/// Minimises the squared error (Kingma and Ba 2015).
fn adam(examples: &[(Vec<f64>, f64)], kinds: usize, random: &mut Rng) -> Layers {
    let mut weights = layers(kinds, || random.f64() - 0.25);
    let mut moments = vec![(0.0, 0.0); weights.iter().flatten().flatten().count()];
    for step in 1..=STEPS as i32 {
        let mut gradient = layers(kinds, || 0.0);
        for (inputs, target) in (0..BATCH).map(|_| &examples[random.usize(..examples.len())]) {
            let values = activations(&weights, inputs.clone());
            let mut errors = vec![values[UNITS.len()][0] - target];
            for (depth, slopes) in gradient.iter_mut().enumerate().rev() {
                for (unit, error) in slopes.iter_mut().zip(&errors) {
                    unit.iter_mut()
                        .zip(values[depth].iter().chain(&[1.0]))
                        .for_each(|(slope, x)| *slope += error * x);
                }
                let back = |at: usize| {
                    weights[depth].iter().zip(&errors).map(|(unit, error)| unit[at] * error).sum()
                };
                errors = values[depth]
                    .iter()
                    .enumerate()
                    .map(|(at, &x)| if x > 0.0 { back(at) } else { 0.0 })
                    .collect();
            }
        }
        let rate = 0.02 * (1.05 - f64::from(step) / STEPS as f64);
        let all = weights.iter_mut().flatten().flatten().zip(gradient.iter().flatten().flatten());
        for ((weight, slope), (mean, square)) in all.zip(&mut moments) {
            (*mean, *square) = (0.9 * *mean + 0.1 * slope, 0.999 * *square + 0.001 * slope * slope);
            let (mean, square) = (*mean / (1.0 - 0.9_f64.powi(step)), *square / (1.0 - 0.999_f64.powi(step)));
            *weight -= rate * mean / (square.sqrt() + 1e-8);
        }
    }
    weights
}
