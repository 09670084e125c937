//! Finds axes along which the first coordinates of residuals hold most of their length: roughly their principal components,
//! by a few steps of subspace iteration. Any orthonormal axes would be correct.

use ndarray::{Array2, Axis, s};

use super::residuals::Centre;
use crate::base::ids::ValueId;

/// The fewest vectors that are looked at and steps that are taken. A long scan is worth up to [`MOST_CARE`] times as many.
const SAMPLE: usize = 2048;
const STEPS: usize = 3;
const MOST_CARE: f64 = 6.0;
/// The share of the scan's time that more of them may take.
const CARE_SHARE: f64 = 0.005;
/// So many neighbouring axes are mixed, so that no coordinate is far larger than the others and needs a coarse scale.
pub const MIXED: usize = 16;
/// The nanoseconds of one product in a multiplication of matrices.
const PRODUCT: f64 = 0.03;

/// The nanoseconds that finding the axes and turning so many vectors to them take.
pub fn cost(dimensions: usize, vectors: usize) -> f64 {
    PRODUCT * (dimensions as f64).powi(2) * (SAMPLE + vectors + 8 * STEPS * dimensions) as f64
}

/// An axis in each row. `scanning` is the nanoseconds that a scan of all the coordinates would take.
pub fn principal(centre: &Centre, ids: &[ValueId], scanning: f64) -> Array2<f32> {
    let dimensions = centre.dimensions();
    let care = (CARE_SHARE * scanning / cost(dimensions, 0)).clamp(1.0, MOST_CARE) as usize;
    let steps = STEPS * care.div_ceil(2);
    let sample = ids.iter().step_by(ids.len().div_ceil(care * SAMPLE));
    let mut residuals = vec![0.0; sample.len() * dimensions];
    sample.zip(residuals.chunks_mut(dimensions)).for_each(|(&id, row)| _ = centre.residual(id, row));
    let residuals = Array2::from_shape_vec((residuals.len() / dimensions, dimensions), residuals);
    let residuals = residuals.expect("it is a whole number of rows");
    let mut spread = residuals.t().dot(&residuals).mapv(f64::from);
    // This keeps the axes independent, even where the sample lies in a plane.
    let ridge = 1e-4 * spread.diag().sum() + 1e-9;
    spread.diag_mut().mapv_inplace(|square| square + ridge);
    // Coordinates that vary most come first, since an axis that starts apart from the others stays so.
    let mut order = Vec::from_iter(0..dimensions);
    order.sort_by(|&a, &b| spread[[b, b]].total_cmp(&spread[[a, a]]));
    let mut axes = spread.select(Axis(0), &order);
    for step in 1..=steps {
        make_orthonormal(&mut axes);
        if step < steps {
            axes = axes.dot(&spread);
        }
    }
    let sign = |(row, column): (usize, usize)| if (row & column).count_ones() % 2 == 0 { 1.0 } else { -1.0 };
    let hadamard = Array2::from_shape_fn((MIXED, MIXED), sign) / (MIXED as f64).sqrt();
    for mut some in axes.axis_chunks_iter_mut(Axis(0), MIXED).filter(|some| some.nrows() == MIXED) {
        let mixed = hadamard.dot(&some);
        some.assign(&mixed);
    }
    axes.mapv(|x| x as f32)
}

/// Gram and Schmidt's method, some rows at a time so that most of the work is a product of matrices.
fn make_orthonormal(rows: &mut Array2<f64>) {
    for start in (0..rows.nrows()).step_by(MIXED) {
        let (done, mut later) = rows.view_mut().split_at(Axis(0), start);
        let count = MIXED.min(later.nrows());
        let mut some = later.slice_mut(s![..count, ..]);
        let along = some.dot(&done.t()).dot(&done);
        some -= &along;
        for at in 0..some.nrows() {
            let (before, mut rest) = some.view_mut().split_at(Axis(0), at);
            let mut row = rest.row_mut(0);
            for other in before.rows() {
                let along = row.dot(&other);
                row.scaled_add(-along, &other);
            }
            let norm = row.dot(&row).sqrt();
            row /= norm;
        }
    }
}

/// A dot product of turned residuals is off by at most this, times the sum of their squared norms.
pub fn error(axes: &Array2<f32>) -> f32 {
    let exact = axes.mapv(f64::from);
    let off = exact.dot(&exact.t()) - Array2::<f64>::eye(axes.nrows());
    off.iter().map(|x| x * x).sum::<f64>().sqrt() as f32
        + f32::EPSILON / 2.0 * (axes.nrows() as f32).powf(1.5)
}
