//! Bayesian logistic regression, by Laplace's approximation. With no examples it is its prior.

/// A Gaussian prior on one weight.
#[derive(Clone, Copy)]
pub struct Prior {
    pub mean: f64,
    pub deviation: f64,
}

pub struct Model {
    weights: Vec<f64>,
    /// The lower Cholesky factor of the posterior's precision, by rows.
    factor: Vec<Vec<f64>>,
}

const MOST_STEPS: usize = 60;

fn dot(weights: &[f64], inputs: &[f32]) -> f64 {
    weights.iter().zip(inputs).map(|(weight, &input)| weight * f64::from(input)).sum()
}

impl Model {
    /// Newton's method. Steps are kept short, since a full one can overshoot where the examples are separable.
    pub fn fit(priors: &[Prior], examples: &[(&[f32], bool)]) -> Self {
        let mut model = Self { weights: priors.iter().map(|prior| prior.mean).collect(), factor: Vec::new() };
        for _ in 0..MOST_STEPS {
            let mut precision = Vec::from_iter((1..=priors.len()).map(|length| vec![0.0; length]));
            let mut gradient = vec![0.0; priors.len()];
            for (at, prior) in priors.iter().enumerate() {
                precision[at][at] = prior.deviation.powi(-2);
                gradient[at] = (prior.mean - model.weights[at]) * precision[at][at];
            }
            for &(inputs, is_match) in examples {
                let chance = model.chance(inputs);
                for ((row, slope), &input) in precision.iter_mut().zip(&mut gradient).zip(inputs) {
                    *slope += (f64::from(is_match) - chance) * f64::from(input);
                    let scale = chance * (1.0 - chance) * f64::from(input);
                    row.iter_mut().zip(inputs).for_each(|(cell, &other)| *cell += scale * f64::from(other));
                }
            }
            model.factor = cholesky(precision);
            let mut step = model.forward(gradient);
            for row in (0..step.len()).rev() {
                step[row] /= model.factor[row][row];
                (0..row).for_each(|column| step[column] -= model.factor[row][column] * step[row]);
            }
            let longest = examples.iter().map(|(inputs, _)| dot(&step, inputs).abs()).fold(0.0, f64::max);
            model
                .weights
                .iter_mut()
                .zip(step)
                .for_each(|(weight, step)| *weight += step / (longest / 2.0).max(1.0));
            if longest < 1e-4 {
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

    /// That a pair with these inputs is a match.
    pub fn chance(&self, inputs: &[f32]) -> f64 {
        1.0 / (1.0 + (-dot(&self.weights, inputs)).exp())
    }

    /// The variance of a pair's log-odds.
    pub fn variance(&self, inputs: &[f32]) -> f64 {
        self.forward(inputs.iter().copied().map(f64::from).collect()).iter().map(|value| value * value).sum()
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
        let inputs = Vec::from_iter((0..60_000).map(|_| [1.0, random.f32(), random.f32()]));
        let truth = Model { weights: vec![-4.0, 6.0, -2.0], factor: Vec::new() };
        let near = inputs.iter().filter(|inputs| truth.chance(&inputs[..]) > 0.2);
        let examples = Vec::from_iter(near.map(|inputs| (&inputs[..], random.f64() < truth.chance(inputs))));
        let model = Model::fit(&[Prior { mean: 0.0, deviation: 10.0 }; 3], &examples);
        assert!(
            model.weights.iter().zip(truth.weights).all(|(ours, true_one)| (ours - true_one).abs() < 0.3),
            "{:?}",
            model.weights
        );
        assert!(model.variance(&[1.0, 0.8, 0.3]) < model.variance(&[1.0, 0.0, 1.0]));
    }
}
