//! Bayesian logistic regression, by Laplace's approximation. Each weight has a standard normal prior.

pub struct Example {
    pub inputs: Vec<f64>,
    /// Its log-odds where all the weights are 0.
    pub offset: f64,
    pub is_match: bool,
    /// How many examples it counts as.
    pub weight: f64,
}

pub struct Logistic {
    pub weights: Vec<f64>,
    /// The lower Cholesky factor of the posterior's precision, by rows.
    factor: Vec<Vec<f64>>,
}

const MOST_STEPS: usize = 60;

pub fn chance(log_odds: f64) -> f64 {
    1.0 / (1.0 + libm::exp(-log_odds))
}

pub fn log_odds(chance: f64) -> f64 {
    libm::log(chance / (1.0 - chance))
}

fn dot(weights: &[f64], inputs: &[f64]) -> f64 {
    weights.iter().zip(inputs).map(|(weight, input)| weight * input).sum()
}

impl Logistic {
    /// Newton's method. Steps are kept short, since a full one can overshoot where the examples are separable.
    pub fn fit(count: usize, examples: &[&Example]) -> Self {
        let mut model = Self { weights: vec![0.0; count], factor: Vec::new() };
        for _ in 0..MOST_STEPS {
            let mut precision = Vec::from_iter((1..=count).map(|length| vec![0.0; length]));
            precision.iter_mut().enumerate().for_each(|(at, row)| row[at] = 1.0);
            let mut gradient = Vec::from_iter(model.weights.iter().map(|weight| -weight));
            for Example { inputs, offset, is_match, weight } in examples {
                let chance = chance(offset + dot(&model.weights, inputs));
                let curvature = weight * chance * (1.0 - chance);
                for ((row, slope), input) in precision.iter_mut().zip(&mut gradient).zip(inputs) {
                    *slope += weight * (f64::from(*is_match) - chance) * input;
                    if curvature > 1e-6 {
                        row.iter_mut()
                            .zip(inputs)
                            .for_each(|(cell, other)| *cell += curvature * input * other);
                    }
                }
            }
            model.factor = cholesky(precision);
            let mut step = model.forward(gradient);
            for row in (0..step.len()).rev() {
                step[row] /= model.factor[row][row];
                (0..row).for_each(|column| step[column] -= model.factor[row][column] * step[row]);
            }
            let longest =
                examples.iter().map(|example| dot(&step, &example.inputs).abs()).fold(0.0, f64::max);
            model
                .weights
                .iter_mut()
                .zip(step)
                .for_each(|(weight, step)| *weight += step / (longest / 3.0).max(1.0));
            if longest < 1e-2 {
                break;
            }
        }
        model
    }

    /// Solves `factor × result = values`.
    fn forward(&self, mut values: Vec<f64>) -> Vec<f64> {
        for (at, row) in self.factor.iter().enumerate() {
            values[at] =
                (values[at] - row[..at].iter().zip(&values).map(|(a, b)| a * b).sum::<f64>()) / row[at];
        }
        values
    }

    /// The variance of a pair's log-odds.
    pub fn variance(&self, inputs: &[f64]) -> f64 {
        self.forward(inputs.to_vec()).iter().map(|value| value * value).sum()
    }
}

/// Takes the lower triangle of a positive definite matrix.
fn cholesky(mut rows: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    for row in 0..rows.len() {
        for column in 0..=row {
            let rest =
                rows[row][column] - (0..column).map(|at| rows[row][at] * rows[column][at]).sum::<f64>();
            rows[row][column] = if row == column { rest.sqrt() } else { rest / rows[column][column] };
        }
    }
    rows
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Only pairs near the boundary are shown, as when they are asked about, and that does not move it.
    #[test]
    fn it_recovers_the_weights_from_examples_that_were_chosen_by_their_inputs() {
        let random = &mut fastrand::Rng::with_seed(0);
        let truth = [-4.0, 6.0, -2.0];
        let example = |_| {
            let inputs = vec![1.0, random.f64(), random.f64()];
            let chance = chance(dot(&truth, &inputs));
            (chance > 0.2).then(|| Example {
                inputs,
                offset: 0.0,
                is_match: random.f64() < chance,
                weight: 1.0,
            })
        };
        let examples = Vec::from_iter((0..60_000).filter_map(example));
        let model = Logistic::fit(3, &Vec::from_iter(&examples));
        assert!(
            model.weights.iter().zip(truth).all(|(ours, true_one)| (ours - true_one).abs() < 0.3),
            "{:?}",
            model.weights
        );
        assert!(model.variance(&[1.0, 0.8, 0.3]) < model.variance(&[1.0, 0.0, 1.0]));
    }
}
