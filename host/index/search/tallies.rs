//! Finds a probe's nearest values by TF-IDF cosine. It tallies the dot product with every value that shares a token, in whole numbers
//! and for one [stretch](super::stretches) at a time, so that the tallies stay in the first-level cache. They start so high that one
//! overflows at the moment that it reaches the floor, which is a cosine that enough other values are sure to have.
//!
//! No value is lost: each token adds more to a tally than its share of the dot product, but by at most 1.

use hyperblocker_kernels::measures::tfidf::{closeness, dot};

use super::bounded::{Entry, settle};
use super::stretches::{CELLS, Head, PACKED, Stretch, Stretches};
use super::{Nearest, Podium, Query};
use crate::base::ids::ValueId;
use crate::base::parallel::prefetch;
use crate::base::simd::{Kernel, Lanes};
use crate::base::sizes::Sizes;
use crate::index::inverted::{list_lengths, tails};

/// More than keeping norms and cosines as `f32` can change a cosine by.
const MARGIN: f64 = 1e-6;
/// So many tallies are set at once in the time that it takes to set one that a posting names.
const FILLED: usize = 64;
/// The runs that are set aside add at most this share of the floor. With more, too many values would reach what is left of it.
const SHARE_ASIDE: f64 = 0.3;
/// So many postings are added in the time that it takes to look one value up in a run.
const LOOKUP: usize = 40;

trait Tally: Copy + Into<u32> + From<u8> {
    /// What a cosine of 1 comes to at most, without the excess: half the range.
    const UNIT: f64;

    /// It keeps the low bits.
    fn of(number: u32) -> Self;
    fn add(self, other: Self) -> (Self, bool);
}

macro_rules! tally {
    ($($type:ty),*) => {
        $(impl Tally for $type {
            const UNIT: f64 = (<$type>::MAX / 2) as f64;

            #[inline(always)]
            fn of(number: u32) -> Self {
                number as Self
            }

            #[inline(always)]
            fn add(self, other: Self) -> (Self, bool) {
                self.overflowing_add(other)
            }
        })*
    };
}
tally!(u16, u32);

/// The estimated nanoseconds of a search for a probe like those of `sample`.
pub fn cost(query: &Query, sample: &[ValueId]) -> f64 {
    let lengths = list_lengths(query.values, &query.frequencies);
    let stretches = (query.values.count() / CELLS + 6) as f64;
    let of_list = |(token, tail): (u32, f64)| {
        let length = f64::from(lengths[token as usize]);
        let runs = length.min(stretches);
        // The commonest tokens are mostly set aside, so that a run of theirs takes no longer than some lookups.
        let read =
            if tail * tail < SHARE_ASIDE / 3.0 { length.min(50.0 * LOOKUP as f64 * runs) } else { length };
        60.0 + 25.0 * runs + 0.5 * read
    };
    let of_probe = |&id: &ValueId| {
        let value = query.values.wide_value(id);
        1000.0 + 250.0 * f64::from(query.places) + tails(value).map(of_list).sum::<f64>()
    };
    sample.iter().map(of_probe).sum::<f64>() / sample.len().max(1) as f64
}

/// Searches for some probes.
pub struct Tallies<'a> {
    pub query: &'a Query<'a>,
    pub index: &'a Stretches,
    pub probes: &'a [ValueId],
}

impl Kernel for Tallies<'_> {
    type Output = Vec<Nearest>;

    #[inline(always)]
    fn run<L: Lanes>(self) -> Vec<Nearest> {
        let mut search = Search::new(self.query, self.index);
        let mut cells = Default::default();
        let mut found = Vec::with_capacity(self.probes.len());
        for &probe in self.probes {
            found.push(search.nearest(probe, &mut cells));
        }
        found
    }
}

/// The working memory of a search, but for its tallies.
struct Search<'a> {
    query: &'a Query<'a>,
    index: &'a Stretches,
    /// For each token of the probe: what is left of its list, and its weight over the probe's norm.
    lists: Vec<(&'a [u64], f64)>,
    /// The runs of one stretch, each with what it adds: those that are tallied first, and those that are set aside.
    runs: Vec<(&'a [u64], u32)>,
    aside: Vec<(&'a [u64], u32)>,
    /// The cells of that stretch that have reached the floor.
    risen: Vec<u16>,
    leaders: Vec<Entry>,
}

impl<'a> Search<'a> {
    fn new(query: &'a Query<'a>, index: &'a Stretches) -> Self {
        let (runs, aside) = Default::default();
        Self { query, index, lists: Vec::new(), runs, aside, risen: Vec::new(), leaders: Vec::new() }
    }

    #[inline(always)]
    fn nearest(&mut self, probe: ValueId, (narrow, wide): &mut (Vec<u16>, Vec<u32>)) -> Nearest {
        let Self { query, index, .. } = *self;
        let x = query.values.wide_value(probe);
        let norm = (x.statistics[0] as f64).sqrt();
        let tokens = x.symbols.iter().zip(x.weights);
        self.lists.clear();
        self.lists.extend(tokens.map(|(&token, &weight)| (index.list(token), f64::from(weight) / norm)));
        // One more, since the probe's own value may take no place.
        let is_idle = query.rows(probe, probe) == 0;
        let wanted = query.places as usize + usize::from(is_idle);
        match x.symbols.len() <= Sizes::current().narrow_tokens {
            true => self.find_leaders(narrow, wanted),
            false => self.find_leaders(wide, wanted),
        }
        self.leaders.retain(|leader| !is_idle || leader.id != probe);
        settle(query, probe, &mut self.leaders, Podium::default(), |unsure, places, podium| {
            for &Entry { id, .. } in unsure {
                let y = query.values.wide_value(id);
                podium.add(places, closeness(dot(x, y), y.statistics[0]), id, query.rows(probe, id).into());
            }
        })
    }

    /// Lists the values whose cosine may be among the `wanted` highest.
    #[inline(always)]
    fn find_leaders<T: Tally>(&mut self, cells: &mut Vec<T>, wanted: usize) {
        cells.resize(CELLS, 0.into());
        let cells = cells.first_chunk_mut::<CELLS>().expect("it has just been given that length");
        let excess = self.lists.len() as f64;
        let mut floor = self.first_floor(wanted);
        let mut limit = 2 * wanted;
        self.leaders.clear();
        let mut next = 0;
        while let Some(&Stretch { first, count, least_norm, greatest_norm }) = self.index.stretches.get(next)
        {
            // A tally is the cosine times the value's norm, times this.
            let scale = T::UNIT / f64::from(greatest_norm);
            let least = ((f64::from(floor * least_norm) * scale * (1.0 - MARGIN)) as u32).max(1);
            next = self.take_runs(next, scale);
            if self.runs.iter().map(|&(_, added)| u64::from(added)).sum::<u64>() < least.into() {
                continue;
            }
            let least = least - self.set_aside(least);
            self.add(cells, count, T::of(least.wrapping_neg()));
            self.risen.retain(|&cell| usize::from(cell) < count);
            self.complete(cells);
            let members = &self.index.members[first..][..count];
            for cell in self.risen.drain(..).map(usize::from) {
                let member = members[cell];
                let tally = f64::from(cells[cell].into() + least);
                let each = 1.0 / (scale * f64::from(member.norm));
                let upper = (tally * each + MARGIN) as f32;
                if upper >= floor {
                    self.leaders.push(Entry {
                        id: member.id,
                        lower: ((tally - excess) * each - MARGIN) as f32,
                        upper,
                    });
                }
            }
            if self.leaders.len() > limit {
                floor = floor.max(self.cull(wanted));
                limit = 2 * self.leaders.len();
            }
        }
        if self.leaders.len() > wanted + 4 {
            self.cull(wanted);
        }
    }

    /// Drops the leaders that `wanted` others are sure to beat, and returns the cosine that those reach.
    fn cull(&mut self, wanted: usize) -> f32 {
        let floor =
            self.leaders.select_nth_unstable_by(wanted - 1, |a, b| b.lower.total_cmp(&a.lower)).1.lower;
        self.leaders.retain(|leader| leader.upper >= floor);
        floor
    }

    /// A cosine that `wanted` values reach by one token alone: the first so many of its list.
    fn first_floor(&self, wanted: usize) -> f32 {
        let by_one = |&(mut list, ours): &(&[u64], f64)| {
            let mut count = 0;
            let mut weight = u32::MAX;
            loop {
                let head = Head(list[0]);
                let stretch = self.index.stretches.get(head.stretch())?;
                count += head.low();
                weight = weight.min(head.weight());
                if count >= wanted {
                    return Some(ours * f64::from(weight) / f64::from(stretch.greatest_norm) - MARGIN);
                }
                list = &list[1 + head.low().div_ceil(PACKED)..];
            }
        };
        self.lists.iter().filter_map(by_one).fold(0.0, f64::max) as f32
    }

    /// Takes the runs of one stretch off the lists, and returns the next stretch that has a run.
    #[inline(always)]
    fn take_runs(&mut self, stretch: usize, scale: f64) -> usize {
        self.runs.clear();
        let mut next = usize::MAX;
        for (list, ours) in &mut self.lists {
            while let head = Head(list[0])
                && head.stretch() == stretch
            {
                let run;
                (run, *list) = list[1..].split_at(head.low().div_ceil(PACKED));
                prefetch(list, 0);
                self.runs.push((run, (*ours * scale * f64::from(head.weight()) + 1.0) as u32));
            }
            next = next.min(Head(list[0]).stretch());
        }
        next
    }

    /// Sets aside the long runs of the commonest tokens, which could not take a value to `least` without others (MaxScore, Turtle
    /// and Flood 1995). Returns the most that they add.
    #[inline(always)]
    fn set_aside(&mut self, least: u32) -> u32 {
        let mut total = 0;
        self.aside.clear();
        while let Some(&(run, added)) = self.runs.last()
            && run.len() * PACKED >= Sizes::current().set_aside_from
            && f64::from(total) + f64::from(added) < SHARE_ASIDE * f64::from(least)
        {
            total += added;
            self.aside.extend(self.runs.pop());
        }
        total
    }

    /// Adds the runs that were set aside, at least to the tallies that have risen.
    #[inline(always)]
    fn complete<T: Tally>(&mut self, cells: &mut [T; CELLS]) {
        for &(run, added) in &self.aside {
            let mut add = |cell: usize| cells[cell] = cells[cell].add(T::of(added)).0;
            if self.risen.len() * LOOKUP > run.len() * PACKED {
                run.iter().for_each(|&word| named(word).for_each(&mut add));
                continue;
            }
            for &cell in &self.risen {
                let word = run[run.partition_point(|&word| word as u16 <= cell).saturating_sub(1)];
                if named(word).any(|other| other == usize::from(cell)) {
                    add(cell.into());
                }
            }
        }
    }

    /// Adds the runs to tallies that begin at `start`, and notes the cells that overflow. The stretch has `count` values.
    #[inline(always)]
    fn add<T: Tally>(&mut self, cells: &mut [T; CELLS], count: usize, start: T) {
        let words = self.runs.iter().map(|(run, _)| run.len()).sum::<usize>();
        if words * PACKED * FILLED > count {
            cells[..count].fill(start);
        } else {
            self.runs
                .iter()
                .flat_map(|run| run.0)
                .flat_map(|&word| named(word))
                .for_each(|cell| cells[cell] = start);
        }
        // The cells that only fill words start low, so that they seldom overflow.
        cells[CELLS - PACKED..].fill(0.into());
        for &(run, added) in &self.runs {
            for &word in run {
                for cell in named(word) {
                    let overflows;
                    (cells[cell], overflows) = cells[cell].add(T::of(added));
                    if overflows {
                        note(&mut self.risen, cell);
                    }
                }
            }
        }
    }
}

/// The cells that a word of a run names.
#[inline(always)]
fn named(word: u64) -> impl Iterator<Item = usize> {
    (0..PACKED).map(move |at| (word >> (16 * at)) as usize % CELLS)
}

/// Few additions overflow, so this is kept out of their loop's way.
#[cold]
#[inline(always)]
fn note(risen: &mut Vec<u16>, cell: usize) {
    risen.push(cell as u16);
}
