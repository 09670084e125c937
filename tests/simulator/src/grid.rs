//! Runs a launch: a few blocks are resident at a time, and take turns in an order drawn from a seed.

use fastrand::Rng;

use crate::counts::Counts;
use crate::memory::GARBAGE;
use crate::warp::{LANES, Shared, Warp};
use crate::{Result, Status};

/// The multiprocessors, each with the warps and the shared memory of one block. Their registers are kept between launches.
pub struct Processors(Vec<(Vec<Warp>, Vec<u8>)>);

impl Processors {
    pub fn new(count: usize) -> Self {
        Self((0..count).map(|_| Default::default()).collect())
    }

    pub fn run(&mut self, shared: &mut Shared, blocks: u32, threads: u32, random: &mut Rng) -> Result {
        let mut waiting: Vec<u32> = (0..blocks).collect();
        random.shuffle(&mut waiting);
        let count = (threads as usize).div_ceil(LANES);
        let mut busy = vec![false; self.0.len()];
        shared.counts.launches += 1;
        let Counts { steps, instructions, active_threads, .. } = *shared.counts;
        while !waiting.is_empty() || busy.contains(&true) {
            // Some turns are a few instructions, to come between a load and its compare-and-swap.
            let turn = if random.bool() { random.u64(1..8) } else { random.u64(8..300) };
            shared.counts.steps += turn;
            if shared.model.watchdog.is_some_and(|most| shared.counts.steps - steps > most) {
                return Err(Status::LAUNCH_TIMEOUT);
            }
            for ((warps, memory), busy) in self.0.iter_mut().zip(&mut busy) {
                if !*busy {
                    let Some(block) = waiting.pop() else { continue };
                    memory.clear();
                    memory.resize(shared.kernel.shared_bytes, GARBAGE);
                    warps.resize_with(warps.len().max(count), Warp::default);
                    (0..)
                        .step_by(LANES)
                        .zip(&mut warps[..count])
                        .for_each(|(first, warp)| warp.start(shared.kernel, first, [threads, block, blocks]));
                }
                std::mem::swap(memory, &mut shared.block_memory);
                *busy = advance(&mut warps[..count], shared, turn, random)?;
                std::mem::swap(memory, &mut shared.block_memory);
            }
        }
        let done =
            [1, shared.counts.instructions - instructions, shared.counts.active_threads - active_threads];
        let totals = shared.counts.kernels.entry(shared.kernel.name.clone()).or_default();
        totals.iter_mut().zip(done).for_each(|(total, more)| *total += more);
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
        match order.find(|&warp| !warps[warp].has_exited() && warps[warp].barrier.is_none()) {
            Some(warp) => turn -= warps[warp].run(shared, turn)?,
            None => release(warps)?,
        }
    }
    Ok(false)
}

/// Lets a block go on from a barrier. `bar.sync` is aligned, so it is undefined unless all its threads wait at one instruction.
fn release(warps: &mut [Warp]) -> Result {
    let mut places = Vec::from_iter(warps.iter_mut().filter_map(|warp| warp.barrier.take()));
    places.dedup();
    if places.len() > 1 {
        eprintln!("simulated GPU: the warps of a block wait at different barriers");
        return Err(Status::ILLEGAL_INSTRUCTION);
    }
    Ok(())
}
