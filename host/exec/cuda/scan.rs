//! Runs a scan for cosines on devices. Each stream takes some probes through every slab of candidates.
//!
//! For nearest values, a first pass finds leaders: for each probe, good candidates that are all different. A cosine
//! that enough of them are sure to reach is the probe's floor, so that the second pass gives the host few hits.

use std::ops::Range;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use hyperblocker_kernels::launch::{COUNTERS, Counter, Scan};
use hyperblocker_kernels::tiles::{PANEL, SLAB_BITS, THREADS};

use super::Devices;
use super::buffers::{DeviceBuffers, Holder};
use super::channel::{Channel, Region};
use super::gpu::Gpu;
use crate::base::error::Result;
use crate::base::parallel::{self, lock};
use crate::index::tiles::{Goal, Hit, Offload, Slab, Slabs, Unscanned, Visit};
use crate::index::{ByRole, Role};

const STEP: usize = PANEL as usize;
const MOST_PROBES: usize = 1 << 14;
/// Leaders are sought among at least this many candidates, and this share of them all.
const LEAST_SAMPLE: usize = 1 << 16;
const SAMPLE_SHARE: usize = 8;
const MOST_LEADERS: usize = 1 << 11;
const HIT_BYTES: usize = 16;

struct Scanning<'a> {
    devices: &'a Devices,
    slabs: &'a Slabs<'a>,
    goal: Goal,
    candidates: Vec<(Range<usize>, Slab, Arc<DeviceBuffers>)>,
    /// The probes that a stream takes at once, if it can.
    chunk: usize,
    work: Mutex<Pending>,
    changed: Condvar,
}

struct Pending {
    left: Vec<Unscanned>,
    running: usize,
    is_abandoned: bool,
}

/// Hits, and the pairs that were scanned to find them.
type Delivery = (Vec<Hit>, f64);

impl Offload for Devices {
    fn scan(&self, slabs: &Slabs, goal: Goal, visit: Visit) -> Result<Vec<Unscanned>> {
        let (streams, counts) = (self.options.streams, slabs.counts());
        let room = self.alive().map(|gpu| self.memory_of(gpu) / streams / 4).max().unwrap_or(0);
        let ends = std::iter::successors(Some(0), |&end| {
            (end < counts.candidate)
                .then(|| slabs.fitting(Role::Candidate, end..end + (1 << SLAB_BITS), room))
        });
        let candidates = parallel::map(Vec::from_iter(ends).windows(2), |ends| {
            let slab = slabs.slab(Role::Candidate, ends[0]..ends[1]);
            let buffers = DeviceBuffers::new([slab.image.clone()]);
            (ends[0]..ends[1], slab, buffers)
        });
        let all_streams = (self.alive().count() * streams).max(1);
        let work = Pending {
            left: vec![Unscanned { probes: 0..counts.probe, from: 0 }],
            running: 0,
            is_abandoned: false,
        };
        let chunk = counts.probe.div_ceil(all_streams).next_multiple_of(STEP).min(MOST_PROBES);
        let scanning = &Scanning {
            devices: self,
            slabs,
            goal,
            candidates,
            chunk,
            work: Mutex::new(work),
            changed: Condvar::new(),
        };

        std::thread::scope(|scope| {
            let (sender, deliveries) = sync_channel::<Delivery>(all_streams);
            for gpu in self.alive().flat_map(|gpu| std::iter::repeat_n(gpu, streams)) {
                let sender = sender.clone();
                scope.spawn(move || {
                    scanning.serve(gpu, &sender).unwrap_or_else(|error| self.fail(gpu, error))
                });
            }
            drop(sender);
            let visited = deliveries.into_iter().try_for_each(|(hits, pairs)| {
                parallel::try_each(hits.chunks(1 << 12), |hits| visit(hits, 0.0))?;
                visit(&[], pairs / (counts.probe as f64 * counts.candidate as f64))
            });
            scanning.change(|work| work.is_abandoned = true);
            visited
        })?;
        self.outcome().map(|()| std::mem::take(&mut lock(&scanning.work).left))
    }
}

/// Some probes that a stream has taken. What is left of them goes back when it is dropped.
struct Taken<'a> {
    scanning: &'a Scanning<'a>,
    left: Unscanned,
}

impl Drop for Taken<'_> {
    fn drop(&mut self) {
        let is_done = self.left.from >= self.scanning.slabs.counts().candidate;
        self.scanning.change(|work| {
            work.running -= 1;
            work.left.extend((!is_done).then(|| self.left.clone()));
        });
    }
}

/// One stream, with some probes on its device.
struct Probes<'a, 'h> {
    scanning: &'a Scanning<'a>,
    holder: &'a mut Holder<'h>,
    range: Range<usize>,
    /// Whether the device has room for every slab at once.
    keeps_slabs: bool,
    /// All but the fields that depend on the candidates.
    parameters: Scan,
    counters: Region,
}

impl<'a> Scanning<'a> {
    fn change(&self, change: impl FnOnce(&mut Pending)) {
        change(&mut lock(&self.work));
        self.changed.notify_all();
    }

    /// Up to `most` probes, which take up to `bytes`. `None` once there can be no more that fit.
    fn take(&'a self, most: usize, bytes: usize) -> Option<Taken<'a>> {
        let is_waiting = |work: &mut Pending| work.left.is_empty() && work.running > 0 && !work.is_abandoned;
        let work = &mut *self
            .changed
            .wait_while(lock(&self.work), is_waiting)
            .unwrap_or_else(PoisonError::into_inner);
        let next = work.left.last_mut().filter(|_| !work.is_abandoned)?;
        let first = next.probes.start;
        let end = self.slabs.fitting(Role::Probe, first..next.probes.end.min(first + most), bytes);
        let left = Some(Unscanned { probes: first..end, from: next.from })
            .filter(|_| self.slabs.bytes(Role::Probe, first..end) <= bytes)?;
        next.probes.start = end;
        work.left.pop_if(|next| next.probes.is_empty());
        work.running += 1;
        Some(Taken { scanning: self, left })
    }

    /// A device that has too little memory takes no part.
    fn serve(&'a self, gpu: &Gpu, deliveries: &SyncSender<Delivery>) -> Result<()> {
        let (memory, options) = (self.devices.memory_of(gpu), &self.devices.options);
        let sizes = || self.candidates.iter().map(|(.., buffers)| buffers.bytes);
        let keeps_slabs = sizes().sum::<usize>() <= memory / 2;
        let resident = if keeps_slabs { sizes().sum() } else { options.streams * sizes().max().unwrap_or(0) };
        let third = (memory.saturating_sub(resident) / options.streams).saturating_sub(256) / 3;
        let slots = match self.goal {
            Goal::AtLeast(_) => 0,
            Goal::Nearest(places) => (4 * (places as usize + 1)).next_power_of_two().min(MOST_LEADERS),
        };
        // Every pair of the probes with one panel of candidates may be a hit.
        let capacity = options.result_pairs.max(STEP * STEP).min(third / HIT_BYTES).min(1 << 28);
        let widest = self.candidates.iter().map(|(range, ..)| range.len()).max().unwrap_or(0);
        let by_time = gpu.threads_per_launch(self.slabs.instructions(widest)).max(STEP);
        let most = self.chunk.min(capacity / STEP).min(third / (4 * slots + 4)).min(by_time) / STEP * STEP;
        if most == 0 {
            return Ok(());
        }
        let mut holder = Holder::new(self.devices, Channel::new(gpu)?);
        while let Some(mut taken) = gpu.is_alive().then(|| self.take(most, third)).flatten() {
            let range = taken.left.probes.clone();
            let slab = self.slabs.slab(Role::Probe, taken.left.probes.clone());
            let capacity = capacity.min(range.len() * widest);
            let sizes = [
                slab.image.len(),
                4 * range.len(),
                4 * slots * range.len(),
                HIT_BYTES * capacity,
                4 * COUNTERS,
            ];
            let [probes, floors, leaders, hits, counters] = holder.channel.regions(sizes, 3 * third)?;
            holder.channel.upload(probes, &slab.image)?;
            holder.channel.upload_words(floors, range.clone().map(|_| self.slabs.floor(self.goal)))?;
            let parameters = Scan {
                probes: probes.from(slab.root).pointer(),
                probe_count: range.len() as u32,
                candidates: std::ptr::null(),
                from: 0,
                to: 0,
                lead: 0,
                floors: floors.pointer(),
                hits: hits.pointer(),
                capacity: capacity as u32,
                counters: counters.pointer(),
                leader_slots: 0,
                leaders: leaders.pointer(),
            };
            let mut probes =
                Probes { scanning: self, holder: &mut holder, range, keeps_slabs, parameters, counters };
            if let Goal::Nearest(places) = self.goal {
                probes.raise_floors(places as usize, slots, [leaders, floors])?;
            }
            lock(&gpu.tally).tasks += 1;
            if !probes.find_hits(&mut taken.left.from, hits, deliveries)? {
                break;
            }
        }
        Ok(())
    }
}

impl Probes<'_, '_> {
    /// The most candidates that one launch may take.
    fn width(&self) -> usize {
        let per_panel = self.range.len() as f64 * self.scanning.slabs.instructions(STEP);
        STEP * self.holder.channel.gpu.threads_per_launch(per_panel).min(1 << SLAB_BITS)
    }

    /// Scans some candidates of the slab with this index.
    fn launch(&mut self, index: usize, wanted: Range<usize>, leader_slots: usize) -> Result<()> {
        let Scanning { slabs, candidates, .. } = self.scanning;
        let kept = if self.keeps_slabs { &candidates[..] } else { &candidates[index..=index] };
        self.holder.hold(&Vec::from_iter(kept.iter().map(|(.., buffers)| buffers)))?;
        let ((range, slab, buffers), far) = (&candidates[index], 1 << 30);
        let lead = if slabs.is_symmetric() {
            (self.range.start as i64 - range.start as i64).clamp(-far, far)
        } else {
            far
        };
        let parameters = Scan {
            candidates: self.holder.region(buffers).from(slab.root).pointer(),
            from: (wanted.start - range.start) as u32,
            to: (wanted.end - range.start) as u32,
            lead: lead as i32,
            leader_slots: leader_slots as u32,
            ..self.parameters
        };
        let (kernel, blocks) = match slabs.is_dense() {
            true => ("scan_vectors", self.range.len().div_ceil(STEP) * wanted.len().div_ceil(STEP)),
            false => ("scan_lists", self.range.len()),
        };
        self.holder.channel.zero(self.counters, 4 * COUNTERS)?;
        // SAFETY: `serve` sized the regions for these probes, and the slab is held.
        unsafe { self.holder.channel.launch(kernel, (blocks, THREADS), &parameters) }
    }

    fn raise_floors(&mut self, places: usize, slots: usize, [leaders, floors]: [Region; 2]) -> Result<()> {
        let Scanning { slabs, candidates, goal, .. } = self.scanning;
        if places >= slots {
            return Ok(());
        }
        self.holder.channel.zero(leaders, 4 * slots * self.range.len())?;
        for (index, (range, ..)) in candidates
            .iter()
            .enumerate()
            .step_by((slabs.counts().candidate / LEAST_SAMPLE).clamp(1, SAMPLE_SHARE))
        {
            let width = self.width();
            range
                .clone()
                .step_by(width)
                .try_for_each(|from| self.launch(index, from..range.end.min(from + width), slots))?;
        }
        let mut levels = self.holder.channel.download(leaders, slots * self.range.len())?;
        // One more than the places, since the probe's own value may be a leader and take none.
        let floor = |(probe, levels): (usize, &mut [u32])| {
            let last = *levels.select_nth_unstable_by(places, |a, b| b.cmp(a)).1;
            last.saturating_sub(slabs.slack_levels(probe)).max(slabs.floor(*goal))
        };
        self.holder.channel.upload_words(floors, self.range.clone().zip(levels.chunks_mut(slots)).map(floor))
    }

    /// Hands on the hits among the candidates from `next` on, and moves it past them. Returns false if they are no
    /// longer wanted.
    fn find_hits(
        &mut self,
        next: &mut usize,
        hits: Region,
        deliveries: &SyncSender<Delivery>,
    ) -> Result<bool> {
        let (Scanning { slabs, candidates, .. }, capacity) =
            (self.scanning, self.parameters.capacity as usize);
        let (mut width, all) = (self.width(), slabs.counts().candidate);
        while *next < all {
            let index = candidates.partition_point(|(range, ..)| range.end <= *next);
            let (first, mut end, mut found) =
                (candidates[index].0.start, candidates[index].0.end.min(*next + width), Vec::new());
            if slabs.is_symmetric() && *next >= self.range.end {
                end = all;
            } else {
                self.launch(index, *next..end, 0)?;
                let count = self.holder.channel.counters(self.counters)?[Counter::Queued as usize];
                if count > capacity {
                    width = ((end - *next) / 2).next_multiple_of(STEP);
                    continue;
                }
                width = self.width().min(if 4 * count < capacity { 2 * width } else { width });
                let hit = |&[probe, candidate, level, _]: &[u32; 4]| Hit {
                    pair: ByRole {
                        probe: self.range.start as u32 + probe,
                        candidate: first as u32 + candidate,
                    },
                    upper: Slabs::cosine(level),
                };
                found =
                    self.holder.channel.download(hits, 4 * count)?.as_chunks().0.iter().map(hit).collect();
                lock(&self.holder.channel.gpu.tally).comparisons += (self.range.len() * (end - *next)) as u64;
            }
            if deliveries.send((found, (self.range.len() * (end - *next)) as f64)).is_err() {
                return Ok(false);
            }
            *next = end;
        }
        Ok(true)
    }
}
