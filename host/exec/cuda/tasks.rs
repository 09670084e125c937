//! Tasks, and cutting them: to fit a device, and down to what a failed device has left undone.

use std::ops::Range;
use std::sync::Arc;

use hyperblocker_kernels::data::{native32, native64};
use hyperblocker_kernels::launch::{Share, WARP};
use hyperblocker_kernels::work::{ArchivedUnit, Batch, Candidates, SPARE, Unit};

use super::buffers::DeviceBuffers;
use super::program::Program;
use crate::base::archive::Archive;
use crate::base::ids::{RowId, Side};
use crate::index::picking::{pick, pick_planes};

/// Some units of one branch. Its rows are always the job's own, so any device, or the CPU, can do it.
pub struct Task<'p> {
    pub program: &'p Program<'p>,
    pub candidates: Archive<Candidates>,
    /// They hold `candidates`.
    pub buffers: Arc<DeviceBuffers>,
    pub batch: Archive<Batch>,
    /// For each unit, whether it is done. Such a unit stays, since it may hold the first signature of a pair.
    pub done: Vec<bool>,
    /// In the units that are not done.
    pub comparisons: u64,
    /// Its part of the planner's estimate, for progress.
    pub work: f64,
}

/// The work that is left of a task, by position: its units' ranges laid end to end.
pub struct Positions {
    /// Each unit's first position, and then the number of positions.
    pub starts: Vec<u32>,
    pub shares: Vec<Share>,
}

impl Positions {
    pub fn new(task: &Task) -> Self {
        let (mut starts, mut shares, mut unit) = (vec![0_u32], Vec::new(), 0);
        task.batch
            .units
            .iter()
            .for_each(|unit| starts.push(starts[starts.len() - 1] + unit.range().len() as u32));
        for alike in task.done.chunk_by(bool::eq).flat_map(|alike| alike.chunks(WARP as usize)) {
            shares.extend((!alike[0]).then_some(Share {
                start: starts[unit],
                end: starts[unit + alike.len()],
                unit: unit as u32,
            }));
            unit += alike.len();
        }
        Self { starts, shares }
    }

    pub fn share(&self, Range { start, end }: Range<u32>) -> Share {
        Share { start, end, unit: self.starts.partition_point(|&first| first <= start) as u32 - 1 }
    }

    pub fn comparisons(&self) -> u64 {
        self.shares.iter().map(|share| u64::from(share.end - share.start)).sum()
    }
}

impl Task<'_> {
    /// It keeps positions within `u32`.
    pub const MOST_COMPARISONS: u64 = 1 << 30;

    /// The archive, and for each unit a position and a part of the shares. Each run of units may add a share.
    pub fn batch_bytes(&self) -> usize {
        self.batch.image().len()
            + 5 * self.done.len()
            + 13 * self.done.chunk_by(bool::eq).count()
            + 4 * WARP as usize
    }

    /// A task of the same branch, which takes its share of this one's progress.
    fn part(
        &self,
        candidates: Archive<Candidates>,
        buffers: Arc<DeviceBuffers>,
        batch: &Batch,
        done: Vec<bool>,
    ) -> Self {
        let open = batch.units.iter().zip(&done).filter(|(_, done)| !**done);
        let comparisons: u64 = open.map(|(unit, _)| u64::from(unit.end - unit.start)).sum();
        let work = self.work * comparisons as f64 / self.comparisons as f64;
        Self {
            program: self.program,
            candidates,
            buffers,
            batch: Archive::new(batch, 0),
            done,
            comparisons,
            work,
        }
    }

    fn batch_with(&self, units: Vec<Unit>) -> Batch {
        let sketches = native64(&self.batch.sketches).to_vec();
        let later_sketches = native64(&self.batch.later_sketches).to_vec();
        Batch { rows: self.batch.rows.to_vec(), sketches, later_sketches, units }
    }

    /// The task in which only these positions are left to do. Units are split where they are partly done.
    pub fn with_only(&self, positions: &Positions) -> Self {
        let mut edges: Vec<u32> =
            positions.shares.iter().flat_map(|share| [share.start, share.end]).collect();
        edges.sort_unstable();
        let (mut units, mut done, mut passed) = (Vec::new(), Vec::new(), 0);
        for (unit, span) in self.batch.units.iter().zip(positions.starts.windows(2)) {
            let (mut at, entry) = (span[0], |position: u32| unit.start.to_native() + (position - span[0]));
            while at < span[1] {
                passed += edges[passed..].partition_point(|&edge| edge <= at);
                let end = edges.get(passed).map_or(span[1], |&edge| edge.min(span[1]));
                units.push(Unit { probe: unit.probe.into(), start: entry(at), end: entry(end) });
                // Shares do not overlap, so a position is in one after an odd number of edges.
                done.push(passed % 2 == 0);
                at = end;
            }
        }
        self.part(self.candidates.clone(), self.buffers.clone(), &self.batch_with(units), done)
    }

    /// Smaller tasks that together do this one; `None` if it is a single pair.
    pub fn halves(&self) -> Option<Vec<Self>> {
        let (probes, members) = (self.batch.rows.len(), self.candidates.rows.len());
        let halves = match (probes, members) {
            (2.., _) if 4 * probes >= members || self.batch_bytes() > self.buffers.bytes => {
                [(0..probes / 2, 0..members), (probes / 2..probes, 0..members)]
            }
            (_, 2..) => [(0..probes, 0..members / 2), (0..probes, members / 2..members)],
            _ => return None,
        };
        Some(
            halves
                .into_iter()
                .map(|(probes, members)| self.restricted(probes, members))
                .filter(|half| half.comparisons > 0)
                .collect(),
        )
    }

    /// The work between some probes and some members, without the entries and rows that it does not
    /// touch. A probe keeps all its units with a member, so each pair still has one first signature.
    fn restricted(&self, probes: Range<usize>, members: Range<usize>) -> Self {
        let Self { candidates, batch, .. } = self;
        let entries = native32(&candidates.entries);
        let units = || {
            batch
                .units
                .iter()
                .zip(&self.done)
                .filter(|(unit, _)| probes.contains(&(unit.probe.to_native() as usize)))
        };
        let mut depth = vec![0_i64; entries.len() + 1];
        for range in units().map(|(unit, _)| unit.range()) {
            depth[range.start] += 1;
            depth[range.end] -= 1;
        }
        let mut covering = 0;
        let is_kept = |&entry: &u32| {
            covering += depth[entry as usize];
            covering > 0 && members.contains(&(entries[entry as usize] as usize))
        };
        let kept_entries: Vec<u32> = (0..entries.len() as u32).filter(is_kept).collect();
        let kept_members = distinct(kept_entries.iter().map(|&entry| entries[entry as usize]));
        let (mut kept_probes, mut kept_units, mut done) = (Vec::new(), Vec::new(), Vec::new());
        for (unit, &is_done) in units() {
            let start = rank(&kept_entries, unit.start.to_native());
            let end = rank(&kept_entries, unit.end.to_native());
            if start < end {
                kept_probes
                    .extend(Some(unit.probe.to_native()).filter(|probe| kept_probes.last() != Some(probe)));
                kept_units.push(Unit { probe: kept_probes.len() as u32 - 1, start, end });
                done.push(is_done);
            }
        }
        let later = self.program.index.words().1;
        let candidates = Candidates {
            rows: pick(&candidates.rows, &kept_members, 1),
            entries: kept_entries.iter().map(|&entry| rank(&kept_members, entries[entry as usize])).collect(),
            sketches: pick_planes(native64(&candidates.sketches), candidates.stride(), &kept_entries, SPARE),
            later_sketches: pick(native64(&candidates.later_sketches), &kept_members, later),
        };
        let batch = Batch {
            rows: pick(&batch.rows, &kept_probes, 1),
            sketches: pick_planes(native64(&batch.sketches), batch.rows.len(), &kept_probes, 0),
            later_sketches: pick(native64(&batch.later_sketches), &kept_probes, later),
            units: kept_units,
        };
        let candidates = Archive::new(&candidates, 0);
        self.part(candidates.clone(), DeviceBuffers::new([candidates.image()]), &batch, done)
    }

    /// The candidates and the batch with their rows numbered from 0, in their order, and what those were in each table.
    pub fn renumbered(&self, one_table: bool) -> (Archive<Candidates>, Archive<Batch>, Vec<Vec<RowId>>) {
        let unit = |unit: &ArchivedUnit| Unit {
            probe: unit.probe.into(),
            start: unit.start.into(),
            end: unit.end.into(),
        };
        let theirs = &self.candidates;
        let mut batch = self.batch_with(self.batch.units.iter().map(unit).collect());
        let mut candidates = Candidates {
            rows: theirs.rows.to_vec(),
            entries: native32(&theirs.entries).to_vec(),
            sketches: native64(&theirs.sketches).to_vec(),
            later_sketches: native64(&theirs.later_sketches).to_vec(),
        };
        let mut sides = [&mut batch.rows, &mut candidates.rows];
        if self.program.index.probe_side == Side::Right {
            sides.reverse();
        }
        let tables = sides.chunks_mut(if one_table { 2 } else { 1 }).map(|sides| {
            let rows = distinct(sides.iter().flat_map(|side| side.iter().copied()));
            sides
                .iter_mut()
                .flat_map(|side| side.iter_mut())
                .for_each(|row| *row = RowId::new(rank(&rows, *row)));
            rows
        });
        let rows = tables.collect();
        (Archive::new(&candidates, 0), Archive::new(&batch, 0), rows)
    }
}

pub fn distinct<T: Ord>(numbers: impl Iterator<Item = T>) -> Vec<T> {
    let mut numbers: Vec<T> = numbers.collect();
    numbers.sort_unstable();
    numbers.dedup();
    numbers
}

/// How many of the ascending `numbers` are below `number`.
pub fn rank<T: Copy + Ord>(numbers: &[T], number: T) -> u32 {
    numbers.partition_point(|&other| other < number) as u32
}
