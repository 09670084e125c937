//! Splits the two lists into leaves of vectors that are alike, by halving them again and again between two means. Any split
//! would be correct.

use super::leads::Leads;
use super::residuals::dot;
use crate::base::sizes::Sizes;
use crate::index::{ByRole, Role};

/// The leading coordinates that are looked at, the vectors that show the means, and the steps that move them.
const WIDTH: usize = 64;
const SAMPLE: usize = 256;
const STEPS: usize = 6;

type Point = [f32; WIDTH];

fn point(leads: &Leads, index: u32) -> Point {
    let record = leads.get(index);
    let scale = f32::from_bits(record[leads.layout.scale()]);
    let mut point = [0.0; WIDTH];
    for (four, word) in point.as_chunks_mut::<4>().0.iter_mut().zip(&record[..leads.layout.words()]) {
        *four = word.to_le_bytes().map(|byte| scale * f32::from(byte as i8));
    }
    point
}

/// The members of each leaf. Where the probes are the candidates, none are listed as probes.
pub fn split(leads: ByRole<&Leads>, members: ByRole<Vec<u32>>) -> Vec<ByRole<Vec<u32>>> {
    let count = members.candidate.len();
    if count <= Sizes::current().leaf_vectors {
        return vec![members];
    }
    let sample = members.candidate.iter().step_by(count.div_ceil(SAMPLE));
    let direction = between_means(&Vec::from_iter(sample.map(|&index| point(leads.candidate, index))));
    let placed = |role: Role| {
        Vec::from_iter(
            members[role].iter().map(|&index| (dot(&point(leads[role], index), &direction), index)),
        )
    };
    let mut candidates = placed(Role::Candidate);
    let middle = candidates.select_nth_unstable_by(count / 2, |a, b| a.0.total_cmp(&b.0)).1.0;
    let (low, high) = candidates.split_at(count / 2);
    let (low_probes, high_probes): (Vec<_>, Vec<_>) =
        placed(Role::Probe).into_iter().partition(|one| one.0 < middle);
    let half = |candidates: &[(f32, u32)], probes: &[(f32, u32)]| {
        let [candidate, probe] = [candidates, probes].map(|list| list.iter().map(|one| one.1).collect());
        split(leads, ByRole { candidate, probe })
    };
    let (low, high) = rayon::join(|| half(low, &low_probes), || half(high, &high_probes));
    [low, high].concat()
}

/// The difference of the means of two halves of some points, which lie on either side of a plane across it.
fn between_means(points: &[Point]) -> Point {
    let mut direction = std::array::from_fn(|at| points[0][at] - points[points.len() - 1][at]);
    for _ in 0..STEPS {
        let mut placed = Vec::from_iter(points.iter().map(|point| (dot(point, &direction), point)));
        placed.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        direction = [0.0; WIDTH];
        for (low, high) in placed.iter().zip(placed.iter().rev()).take(points.len() / 2) {
            direction = std::array::from_fn(|at| direction[at] + high.1[at] - low.1[at]);
        }
    }
    direction
}
