//! Splits the two lists into leaves of vectors that are alike, by halving them again and again between two means. The halving goes
//! on within each leaf, so that vectors that are next to each other are the most alike. Any split would be correct.

use super::leads::Leads;
use super::residuals::dot;
use crate::base::sizes::Sizes;
use crate::index::ByRole;

/// The leading coordinates that are looked at, the most vectors that show the means, and the steps that move those.
const WIDTH: usize = 64;
const SAMPLE: usize = 256;
const STEPS: usize = 4;
/// The halving ends at this fraction of a leaf.
const TWIGS: usize = 32;

#[derive(Clone, Copy)]
struct Point {
    bytes: [i8; WIDTH],
    scale: f32,
    member: u32,
    /// How far it lies along the latest direction.
    place: f32,
}

impl Point {
    fn new(leads: &Leads, member: u32) -> Self {
        let record = leads.get(member);
        let mut bytes = [0; WIDTH];
        for (four, word) in bytes.as_chunks_mut::<4>().0.iter_mut().zip(&record[..leads.layout.words()]) {
            *four = word.to_le_bytes().map(|byte| byte as i8);
        }
        Self { bytes, scale: f32::from_bits(record[leads.layout.scale()]), member, place: 0.0 }
    }

    #[inline(always)]
    fn coordinates(&self) -> [f32; WIDTH] {
        let mut coordinates = [0.0; WIDTH];
        coordinates.iter_mut().zip(self.bytes).for_each(|(x, byte)| *x = self.scale * f32::from(byte));
        coordinates
    }
}

/// The members of each leaf. Where the probes are the candidates, none are listed as probes.
pub fn split(leads: ByRole<&Leads>, members: &ByRole<Vec<u32>>) -> Vec<ByRole<Vec<u32>>> {
    let mut points = ByRole::from_fn(|role| {
        Vec::from_iter(members[role].iter().map(|&member| Point::new(leads[role], member)))
    });
    halve(&mut points.candidate, &mut points.probe)
}

fn halve(candidates: &mut [Point], probes: &mut [Point]) -> Vec<ByRole<Vec<u32>>> {
    let count = candidates.len();
    let leaf = Sizes::current().leaf_vectors;
    if count > (leaf / TWIGS).max(4) {
        let sample = candidates.iter().step_by(count.div_ceil(SAMPLE).max(2));
        let direction = between_means(&Vec::from_iter(sample.map(Point::coordinates)));
        for point in candidates.iter_mut().chain(&mut *probes) {
            point.place = dot(&point.coordinates(), &direction);
        }
        let middle = candidates.select_nth_unstable_by(count / 2, |a, b| a.place.total_cmp(&b.place)).1.place;
        let mut low_probes = 0;
        for at in 0..probes.len() {
            if probes[at].place < middle {
                probes.swap(low_probes, at);
                low_probes += 1;
            }
        }
        let (low, high) = candidates.split_at_mut(count / 2);
        let (low_probes, high_probes) = probes.split_at_mut(low_probes);
        let (mut leaves, more) = rayon::join(|| halve(low, low_probes), || halve(high, high_probes));
        if count > leaf {
            leaves.extend(more);
            return leaves;
        }
    }
    let [candidate, probe] =
        [candidates, probes].map(|points| points.iter().map(|point| point.member).collect());
    vec![ByRole { candidate, probe }]
}

/// The difference of the means of two halves of some points, which lie on either side of a plane across it.
fn between_means(points: &[[f32; WIDTH]]) -> [f32; WIDTH] {
    let mut direction = std::array::from_fn(|at| points[0][at] - points[points.len() - 1][at]);
    for _ in 0..STEPS {
        let mut placed = Vec::from_iter(points.iter().map(|point| (dot(point, &direction), point)));
        placed.select_nth_unstable_by(points.len() / 2, |a, b| a.0.total_cmp(&b.0));
        direction = [0.0; WIDTH];
        for (low, high) in placed.iter().zip(placed.iter().rev()).take(points.len() / 2) {
            direction = std::array::from_fn(|at| direction[at] + high.1[at] - low.1[at]);
        }
    }
    direction
}
