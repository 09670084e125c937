//! A round of launches: the filter fills a queue with pairs, and they go along their route, a measure at a time.

use std::sync::Arc;

use cust::function::FunctionAttribute;
use hyperblocker_kernels::launch::{COUNTERS, Counter, Cull, Filter, MakePairs, Share, Verify, WARP, Walk};
use hyperblocker_kernels::plan::{NONE, Test};
use hyperblocker_kernels::route::VACANT;
use hyperblocker_kernels::steal::Schedule;
use hyperblocker_kernels::work::{Batch, Candidates};

use super::budget::Budget;
use super::buffers::{DeviceBuffers, Holder, offset_in};
use super::channel::Region;
use super::pipeline::Pipeline;
use super::program::{Measuring, Program, shift};
use super::table::DeviceTable;
use super::tasks::Positions;
use crate::base::archive::Archive;
use crate::base::error::Result;
use crate::base::ids::RowPair;
use crate::base::parallel::{lock, ranges};
use crate::exec::Seams;

/// A grid gets a thread block for each interval, and more while each thread could steal this many comparisons.
const COMPARISONS_PER_THREAD: usize = 256;
/// Generous counts of instructions: to filter a position, to make a pair, and to pass a stop.
const FILTERING: f64 = 300.0;
const PAIRING: f64 = 1000.0;
const PASSING: f64 = 40.0;
/// With more places than this, the leaders would cull little.
const MOST_PLACES: u32 = 64;

/// A task, in the form that its device holds.
pub struct Placed<'a> {
    pub program: &'a Program<'a>,
    pub table: Arc<DeviceTable>,
    pub candidates: Archive<Candidates>,
    /// They hold `candidates`.
    pub buffers: Arc<DeviceBuffers>,
    pub batch: Archive<Batch>,
}

/// What a round has found.
#[derive(Default)]
pub struct Found {
    pub accepted: Vec<RowPair>,
    /// Pairs that the CPU must take along the path.
    pub deferred: Vec<RowPair>,
}

/// A task that is on a device.
pub struct Rounds<'a> {
    placed: &'a Placed<'a>,
    seams: &'a Seams,
    /// The most thread blocks of the filter's grid, and the threads of each.
    grid: (usize, u32),
    /// The most pairs in a round.
    capacity: usize,
    /// 0 unless pairs are scored and culled.
    leader_slots: u32,
    scratch_bytes: usize,
    regions: Regions,
}

/// Each is the kernels' parameter of that name.
struct Regions {
    batch: Region,
    positions: Region,
    shares: Region,
    columns: Region,
    counters: Region,
    claimed: Region,
    slots: Region,
    pairs: Region,
    states: Region,
    queue: Region,
    results: Region,
    memo: Region,
    sums: Region,
    scratch: Region,
    leaders: Region,
}

impl<'a> Rounds<'a> {
    /// Uploads a task.
    pub fn new(
        holder: &mut Holder,
        placed: &'a Placed<'a>,
        work: &Positions,
        budget: &Budget,
        pipeline: &'a Pipeline,
    ) -> Result<Self> {
        let (Placed { program, table, .. }, gpu, options) =
            (placed, holder.channel.gpu, &pipeline.devices.options);
        holder.hold(&[&table.buffers, &program.buffers, &placed.buffers])?;
        // A thread block's threads share a multiprocessor's registers.
        let most_threads = gpu.attribute(&program.filter_kernel(), FunctionAttribute::MaxThreadsPerBlock)?;
        // A warp has a slot, and may leave a share for the next round.
        let most_warps = (budget.slots / (8 + size_of::<Share>())).max(1);
        let warps = ((options.interval.min(most_threads) / WARP) as usize).clamp(1, most_warps);
        let blocks = (most_warps / warps).min(options.window as usize);
        let capacity =
            (options.result_pairs.min(budget.pairs / (24 + 4 * program.memo_words() + program.sum_bytes())))
                .min(gpu.threads_per_launch(PAIRING + PASSING * program.route.stops.len() as f64))
                .clamp(1, work.comparisons().max(1) as usize);
        let scratch_of = |measuring: &Measuring| {
            let limits = measuring.limits(gpu, budget.scratch);
            4 * limits.scratch_words * limits.threads.min(capacity)
        };
        // A row's own pair may be one of its leaders, and takes no place.
        let (leader_slots, leader_bytes) =
            (program.contest.as_ref().filter(|(_, places)| *places <= MOST_PLACES))
                .map(|(scoring, places)| {
                    (places + 1, 4 * (*places as usize + 1) * table.rows_of(scoring.predicate.x.column))
                })
                .filter(|&(_, bytes)| bytes <= budget.leaders.min(u32::MAX as usize))
                .unwrap_or_default();
        // Ranges only split when they are stolen, and a warp holds one at a time.
        let (image, shares) = (placed.batch.image(), work.shares.len() + blocks * warps);
        let sizes = [
            image.len(),
            4 * (work.starts.len() + WARP as usize),
            size_of::<Share>() * shares,
            8 * table.columns.len(),
            4 * COUNTERS,
            8 * shares.div_ceil(64),
            8 * blocks * warps,
            8 * capacity,
            4 * capacity,
            4 * capacity,
            8 * capacity,
            4 * capacity * program.memo_words(),
            capacity * program.sum_bytes(),
            program.measurings().map(scratch_of).max().unwrap_or(0),
            leader_bytes,
        ];
        let [
            batch,
            positions,
            shares,
            columns,
            counters,
            claimed,
            slots,
            pairs,
            states,
            queue,
            results,
            memo,
            sums,
            scratch,
            leaders,
        ] = holder.channel.regions(sizes, budget.arena)?;
        let regions = Regions {
            batch,
            positions,
            shares,
            columns,
            counters,
            claimed,
            slots,
            pairs,
            states,
            queue,
            results,
            memo,
            sums,
            scratch,
            leaders,
        };

        let offsets = table.columns.iter().filter_map(|column| table.buffers.offset_of(column.ids()));
        let channel = &mut holder.channel;
        channel.upload(batch, &image)?;
        channel.upload_words(positions, work.starts.iter().copied().chain([u32::MAX; WARP as usize]))?;
        channel.upload(
            columns,
            &offsets.flat_map(|offset| (offset as u64).to_le_bytes()).collect::<Vec<u8>>(),
        )?;
        channel.zero(leaders, leader_bytes)?;
        let grid = (blocks, warps as u32 * WARP);
        Ok(Self {
            placed,
            seams: pipeline.job.seams,
            grid,
            capacity,
            leader_slots,
            scratch_bytes: budget.scratch,
            regions,
        })
    }

    /// Does some of the work, and returns its pairs and the shares that are left.
    pub fn next(&self, holder: &mut Holder, work: &Positions) -> Result<(Found, Vec<Share>)> {
        let (count, left) = self.filter(holder, work)?;
        Ok((if count == 0 { Found::default() } else { self.verify(holder, count)? }, left))
    }

    /// The device address of something in the batch.
    fn in_batch<T: ?Sized, U>(&self, item: &T) -> *const U {
        self.regions
            .batch
            .from(offset_in(&self.placed.batch.image(), item).expect("a part of the batch"))
            .pointer()
    }

    /// Returns the number of survivors, and the shares that are left.
    fn filter(&self, holder: &mut Holder, work: &Positions) -> Result<(usize, Vec<Share>)> {
        let (Placed { program, candidates, batch, .. }, regions, (most_blocks, threads)) =
            (self.placed, &self.regions, self.grid);
        let (shares, later) =
            work.shares.split_at(work.shares.len().min(regions.shares.bytes() / size_of::<Share>()));
        let warps = (threads / WARP) as usize;
        let intervals = shares.len().div_ceil(warps);
        let blocks = intervals
            .max(work.comparisons() as usize / COMPARISONS_PER_THREAD / threads as usize)
            .min(most_blocks);
        let mut schedule = Schedule::sliding_windows(blocks as u32, intervals as u32);
        self.seams.schedule.iter().for_each(|change| change(&mut schedule));

        let Schedule { block_step, step, share, stealable, least_steal } = schedule;
        let planes =
            |first: *const u64, stride: usize| [0, 1, 2, 3].map(|plane| first.wrapping_add(plane * stride));
        let [probes_0, probes_1, probes_2, probes_3] =
            planes(self.in_batch(&batch.sketches[..]), batch.rows.len());
        let [entries_0, entries_1, entries_2, entries_3] =
            planes(holder.address(&candidates.sketches[..]), candidates.stride());
        let parameters = Filter {
            shares: regions.shares.pointer(),
            share_count: shares.len() as u32,
            units: self.in_batch(&batch.units[..]),
            unit_count: batch.units.len() as u32,
            positions: regions.positions.pointer(),
            limits: program
                .branch
                .filters
                .first()
                .map_or(std::ptr::null(), |filter| holder.address(&filter.limits[..])),
            probes_0,
            probes_1,
            probes_2,
            probes_3,
            entries_0,
            entries_1,
            entries_2,
            entries_3,
            counters: regions.counters.pointer(),
            claimed: regions.claimed.pointer(),
            slots: regions.slots.pointer(),
            survivors: regions.pairs.pointer(),
            capacity: self.capacity as u32,
            allowance: holder.channel.gpu.threads_per_launch(FILTERING).min(u32::MAX as usize) as u32,
            block_step,
            step,
            share,
            stealable,
            least_steal,
        };
        let (channel, claim_words) = (&mut holder.channel, 2 * intervals.div_ceil(64));
        channel.upload_words(
            regions.shares,
            shares.iter().flat_map(|share| [share.start, share.end, share.unit]),
        )?;
        channel.zero(regions.counters, 4 * COUNTERS)?;
        channel.zero(regions.claimed, 4 * claim_words)?;
        channel.zero(regions.slots, 8 * blocks * warps)?;
        // SAFETY: `new` sized the regions for this grid, and the archives are held.
        unsafe { channel.launch(&program.filter_kernel(), (blocks, threads), &parameters) }?;

        let (counts, mut left) = (channel.counters(regions.counters)?, Vec::new());
        if counts[Counter::Stopped as usize] != 0 {
            let slots = channel.download(regions.slots, 2 * blocks * warps)?;
            left.extend(
                slots
                    .as_chunks()
                    .0
                    .iter()
                    .filter(|[start, end]| start < end)
                    .map(|&[start, end]| work.share(start..end)),
            );
            let claimed = channel.download(regions.claimed, claim_words)?;
            let unclaimed = shares
                .chunks(warps)
                .enumerate()
                .filter(|(interval, _)| claimed[interval / 32] >> (interval % 32) & 1 == 0);
            left.extend(unclaimed.flat_map(|(_, shares)| shares));
        }
        left.extend(later);
        let tally = &mut *lock(&channel.gpu.tally);
        tally.interval_steals += counts[Counter::IntervalSteals as usize] as u64;
        tally.range_steals += counts[Counter::RangeSteals as usize] as u64;
        Ok((counts[Counter::Queued as usize].min(self.capacity), left))
    }

    /// Takes the filter's survivors along the route.
    fn verify(&self, holder: &mut Holder, count: usize) -> Result<Found> {
        let (Placed { program, table, candidates, batch, .. }, regions) = (self.placed, &self.regions);
        let parameters = MakePairs {
            branch: holder.address(&*program.branch),
            candidates: holder.address(&**candidates),
            batch: self.in_batch(&**batch),
            pairs: regions.pairs.pointer(),
            count: count as u32,
            states: regions.states.pointer(),
            first_stop: program.route.first,
        };
        holder.channel.zero(regions.memo, 4 * count * program.memo_words())?;
        // SAFETY: the filter has put `count` survivors in `pairs`, and the archives are held.
        unsafe { holder.channel.launch_threads("make_pairs", count, &parameters) }?;

        let mut reached = vec![false; program.measures.len()];
        self.reach(program.route.first, &mut reached);
        for (at, measuring) in program.measures.iter().enumerate() {
            let Some(measuring) = measuring.as_ref().filter(|_| reached[at]) else { continue };
            let waiting = self.walk(holder, count, at as u32)?[Counter::Queued as usize];
            if waiting > 0 {
                self.measure(holder, measuring, if self.seams.walk.regroups { waiting } else { count }, 0)?;
                let stop = program.route.stops[at];
                [stop.on_success, stop.on_failure]
                    .into_iter()
                    .for_each(|next| self.reach(next, &mut reached));
            }
        }
        let counts = self.walk(holder, count, VACANT)?;
        let (mut accepted, mut from, deferred) =
            (counts[Counter::Accepted as usize], regions.results, counts[Counter::Deferred as usize]);
        if let Some((scoring, _)) =
            program.contest.as_ref().filter(|_| self.leader_slots != 0 && accepted > 0)
        {
            (accepted, from) = (self.cull(holder, scoring, accepted)?, regions.pairs);
        }
        Ok(Found {
            accepted: table.pairs(&holder.channel.download(from, 2 * accepted)?),
            deferred: table
                .pairs(&holder.channel.download(regions.results.from(8 * (count - deferred)), 2 * deferred)?),
        })
    }

    /// Marks a stop, and those that a pair can go on to from there with no measure's kernel.
    fn reach(&self, first: u32, reached: &mut [bool]) {
        let (program, mut pending) = (self.placed.program, vec![first as usize]);
        while let Some(at) = pending.pop() {
            if reached.get_mut(at).is_some_and(|seen| !std::mem::replace(seen, true)) {
                let stop = program.route.stops[at];
                let goes_on = program.measures[at].is_none() || stop.memo != NONE;
                let next = [stop.on_success, stop.on_failure]
                    .into_iter()
                    .chain(stop.addition.map(|addition| addition.next));
                pending.extend(next.filter(|_| goes_on).map(|next| next as usize));
            }
        }
    }

    /// Moves every pair on, and queues those at the `wanted` stop. Returns the counters.
    fn walk(&self, holder: &mut Holder, count: usize, wanted: u32) -> Result<[usize; COUNTERS]> {
        let (Placed { program, table, .. }, regions) = (self.placed, &self.regions);
        let parameters = Walk {
            stops: holder.address(&program.archived_route.stops[..]),
            table: holder.region(&table.buffers).pointer(),
            columns: regions.columns.pointer(),
            pairs: regions.pairs.pointer(),
            states: regions.states.pointer(),
            count: count as u32,
            memo: regions.memo.pointer(),
            sums: regions.sums.pointer(),
            wanted,
            queue: regions.queue.pointer(),
            results: regions.results.pointer(),
            counters: regions.counters.pointer(),
        };
        holder.channel.zero(regions.counters.from(4 * Counter::Queued as usize), 4)?;
        // SAFETY: each region has room for `count` pairs, and the archives are held.
        unsafe { holder.channel.launch_threads(self.seams.walk.kernel, count, &parameters) }?;
        holder.channel.counters(regions.counters)
    }

    /// Runs a measure's kernel on the queue or, with `leader_slots`, on the accepted pairs.
    fn measure(
        &self,
        holder: &mut Holder,
        measuring: &Measuring,
        count: usize,
        leader_slots: u32,
    ) -> Result<()> {
        let (table, regions, predicate) = (&self.placed.table, &self.regions, measuring.predicate);
        let values = &table.values[predicate.values as usize];
        let limits = measuring.limits(holder.channel.gpu, self.scratch_bytes);
        let ids = |column: u32| {
            table.columns.get(column as usize).map_or(std::ptr::null(), |column| holder.address(column.ids()))
        };
        let [numerator, denominator, estimate, strict] = predicate.threshold.words();
        let parameters = Verify {
            queue: regions.queue.pointer(),
            first: 0,
            end: 0,
            pairs: if leader_slots == 0 { regions.pairs } else { regions.results }.pointer(),
            states: regions.states.pointer(),
            x: ids(predicate.x.column),
            x_shift: shift(predicate.x),
            y: ids(predicate.y.column),
            y_shift: shift(predicate.y),
            starts: holder.address(&values.starts[..]),
            symbols: if values.is_narrow() {
                holder.address(&values.narrow[..])
            } else {
                holder.address(&values.wide[..])
            },
            is_narrow: values.is_narrow().into(),
            weights: holder.address(&values.weights[..]),
            statistics: holder.address(&values.statistics[..]),
            statistics_per_value: values.statistics_per_value.into(),
            longest: limits.longest,
            scratch: regions.scratch.pointer(),
            scratch_words: limits.scratch_words as u32,
            numerator,
            denominator,
            estimate,
            strict,
            cutoffs: ids(predicate.cutoffs),
            is_rank: matches!(predicate.test, Test::Nearest(_)).into(),
            leader_slots,
            leaders: regions.leaders.pointer(),
        };
        ranges(count, limits.threads.min(count)).try_for_each(|items| {
            let parameters = Verify { first: items.start as u32, end: items.end as u32, ..parameters };
            // SAFETY: there are `count` items, `new` gave scratch for so many threads, and the table is held.
            unsafe { holder.channel.launch_threads(&measuring.kernel, items.len(), &parameters) }
        })
    }

    /// Scores the accepted pairs, moves those that may be within their row's places to `pairs`, and returns their number.
    fn cull(&self, holder: &mut Holder, scoring: &Measuring, count: usize) -> Result<usize> {
        let regions = &self.regions;
        self.measure(holder, scoring, count, self.leader_slots)?;
        let parameters = Cull {
            pairs: regions.results.pointer(),
            keys: regions.states.pointer(),
            count: count as u32,
            x_shift: shift(scoring.predicate.x),
            leader_slots: self.leader_slots,
            leaders: regions.leaders.pointer(),
            kept: regions.pairs.pointer(),
            counters: regions.counters.pointer(),
        };
        // SAFETY: each of the `count` pairs has a key, and each row its leaders. The last walk queued nothing.
        unsafe { holder.channel.launch_threads("cull", count, &parameters) }?;
        Ok(holder.channel.counters(regions.counters)?[Counter::Queued as usize])
    }
}
