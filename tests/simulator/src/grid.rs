//! Runs a launch: a few blocks are resident at a time, and take turns in an order drawn from a seed.

use fastrand::Rng;

use crate::Result;
use crate::warp::{LANES, Shared, Warp};

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub launches: u64,
    /// Once for a warp.
    pub instructions: u64,
    /// Summed over instructions.
    pub active_threads: u64,
    pub branches: u64,
    pub divergent_branches: u64,
    /// Instructions from start to end, if resident blocks each ran one at every step.
    pub steps: u64,
    /// `pmevent`s, once for a thread.
    pub events: [u64; 16],
    pub peer_copies: u64,
    pub bytes_uploaded: u64,
    pub peak_memory: u64,
}

/// The multiprocessors, each with the warps of one block. Their registers are kept between launches.
pub struct Processors(Vec<Vec<Warp>>);

impl Processors {
    pub fn new(count: usize) -> Self {
        Self((0..count).map(|_| Vec::new()).collect())
    }

    pub fn run(&mut self, shared: &mut Shared, blocks: u32, threads: u32, random: &mut Rng) -> Result {
        let mut waiting: Vec<u32> = (0..blocks).collect();
        random.shuffle(&mut waiting);
        let count = (threads as usize).div_ceil(LANES);
        let mut busy = vec![false; self.0.len()];
        shared.counts.launches += 1;
        while !waiting.is_empty() || busy.contains(&true) {
            // Some turns are a few instructions, to come between a load and its compare-and-swap.
            let turn = if random.bool() { random.u64(1..8) } else { random.u64(8..300) };
            shared.counts.steps += turn;
            for (warps, busy) in self.0.iter_mut().zip(&mut busy) {
                if !*busy {
                    let Some(block) = waiting.pop() else { continue };
                    warps.resize_with(warps.len().max(count), Warp::default);
                    (0..)
                        .step_by(LANES)
                        .zip(&mut warps[..count])
                        .for_each(|(first, warp)| warp.start(shared.kernel, first, [threads, block, blocks]));
                }
                *busy = advance(&mut warps[..count], shared, turn, random)?;
            }
        }
        Ok(())
    }
}

/// Runs a block for a turn, and says whether it has more to do.
fn advance(warps: &mut [Warp], shared: &mut Shared, mut turn: u64, random: &mut Rng) -> Result<bool> {
    while !warps.iter().all(Warp::has_exited) {
        if turn == 0 {
            return Ok(true);
        }
        let first = random.usize(..warps.len());
        let mut order = (first..warps.len()).chain(0..first);
        match order.find(|&warp| !warps[warp].has_exited() && !warps[warp].at_barrier) {
            Some(warp) => turn -= warps[warp].run(shared, turn)?,
            None => warps.iter_mut().for_each(|warp| warp.at_barrier = false),
        }
    }
    Ok(false)
}
