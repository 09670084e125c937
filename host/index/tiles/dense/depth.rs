//! Chooses how many leading coordinates a task sifts its next panel by. A step deeper spares about half of the survivors that
//! are no hits, so the depth is steered to where those take as long as a step does.

use super::leads::Layout;
use crate::base::simd::Lanes;

/// The nanoseconds that a tile takes to multiply one register of words.
const PRODUCT: f64 = 0.14;
/// The nanoseconds that bounding one pair by its whole vectors takes, and those for each of their words.
const SURVIVOR: (f64, f64) = (5.0, 0.08);
/// The steps that one panel moves the depth by, for each step's time that it is off by; and the most that it does.
const GAIN: f64 = 0.2;
const MOST_STEPS: f64 = 2.0;

pub struct Depth {
    depth: f64,
    deepest: f64,
    /// The survivors that take as long as a step.
    survivors: f64,
}

impl Depth {
    /// For a task whose tiles have so many pairs with each panel.
    pub fn new<L: Lanes>(layout: Layout, pairs: usize) -> Self {
        let step = PRODUCT * (pairs * layout.step / (2 * L::COUNT)) as f64;
        let survivor = SURVIVOR.0 + SURVIVOR.1 * layout.words() as f64;
        Self {
            depth: layout.depths.div_ceil(2) as f64,
            deepest: layout.depths as f64,
            survivors: step / survivor,
        }
    }

    #[inline(always)]
    pub fn get(&self) -> usize {
        (self.depth + 0.5) as usize
    }

    /// Takes in what a panel has given.
    #[inline(always)]
    pub fn steer(&mut self, survivors: usize, hits: usize) {
        let off = |count: usize| count as f64 / self.survivors - 1.0;
        // No depth would spare the hits, nor about as many pairs that come close. But those are no reason to sift less.
        let off = off(survivors.saturating_sub(2 * hits)).max(off(survivors).min(0.0));
        self.depth = (self.depth + (GAIN * off).min(MOST_STEPS)).clamp(1.0, self.deepest);
    }
}
