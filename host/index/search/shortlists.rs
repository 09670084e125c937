//! Finds nearest values by a scan in tiles. Each probe keeps a shortlist of the hits that may be within its
//! places, and its floor rises to the cosine that enough of them are sure to reach. Where the probes are the
//! candidates, each pair is scanned once and serves both.

use std::sync::Mutex;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use hyperblocker_kernels::measures::vector_cosine::closeness;

use super::bounded::{Entry, settle};
use super::{Advance, Nearest, Podium, Query};
use crate::base::error::Result;
use crate::base::ids::ValueId;
use crate::base::parallel::{self, lock};
use crate::base::simd::Isa;
use crate::base::sizes::Sizes;
use crate::index::tiles::{Floors, Goal, Hit, Likeness, Method, Offload};

#[derive(Default)]
struct Shortlist {
    entries: Vec<Entry>,
    /// The length at which it is pruned next.
    limit: usize,
    /// Where many entries tie, they are scored and moved here.
    scored: Podium,
}

/// A shortlist that any thread may add to.
#[derive(Default)]
struct Shared {
    shortlist: Mutex<Shortlist>,
    /// Where its next entry will probably go. It is only for prefetching, which must not wait for the lock.
    end: AtomicPtr<Entry>,
}

struct Searcher<'a> {
    query: &'a Query<'a>,
    method: Method,
    isa: Isa,
    probes: &'a [ValueId],
    floors: Floors,
    shortlists: Vec<Shared>,
}

pub fn search(
    query: &Query,
    probes: &[ValueId],
    candidates: &[ValueId],
    isa: Isa,
    advance: Advance,
) -> Result<Vec<Nearest>> {
    let (searcher, is_symmetric) = (Searcher::new(query, probes, isa), probes == candidates);
    let scanner =
        searcher.method.scanner(query.values, Some(probes).filter(|_| !is_symmetric), candidates, isa);
    let likeness = scanner.scan_all(&searcher.floors, &|hits, share| {
        // What a hit needs lies anywhere in memory, so it is all asked for before any shortlist is locked.
        let entry = |&Hit { pair, upper }: &Hit| {
            parallel::prefetch(&searcher.shortlists, pair.probe as usize);
            if is_symmetric {
                parallel::prefetch(&searcher.shortlists, pair.candidate as usize);
            }
            let entry =
                Entry { id: candidates[pair.candidate as usize], lower: upper - scanner.slack(pair), upper };
            let is_wanted = |by: u32| upper >= searcher.floors.get(by as usize);
            (pair, entry, [is_wanted(pair.probe), is_symmetric && is_wanted(pair.candidate)])
        };
        let entries = Vec::from_iter(hits.iter().map(entry));
        for &(pair, _, [for_probe, for_candidate]) in &entries {
            for (index, is_wanted) in [(pair.probe, for_probe), (pair.candidate, for_candidate)] {
                if is_wanted {
                    parallel::prefetch(probes, index as usize);
                    parallel::prefetch_address(searcher.shortlists[index as usize].end.load(Relaxed));
                }
            }
        }
        for (pair, entry, [for_probe, for_candidate]) in entries {
            if for_probe {
                searcher.note(pair.probe as usize, entry);
            }
            if for_candidate {
                searcher.note(pair.candidate as usize, Entry { id: probes[pair.probe as usize], ..entry });
            }
        }
        advance(share)
    })?;
    drop(scanner);
    searcher.finish_all(likeness, advance)
}

/// As [`search`], with devices for the scan; `None` if they do not finish it.
pub fn on_devices(
    query: &Query,
    probes: &[ValueId],
    candidates: &[ValueId],
    (isa, offload): (Isa, &dyn Offload),
    advance: Advance,
) -> Result<Option<Vec<Nearest>>> {
    let searcher = Searcher::new(query, probes, isa);
    let slabs = searcher.method.slabs(query.values, Some(probes), candidates, isa);
    let unscanned = offload.scan(&slabs, Goal::Nearest(query.places), &|hits, share| {
        for &Hit { pair, upper } in hits {
            searcher.note(
                pair.probe as usize,
                Entry { id: candidates[pair.candidate as usize], lower: upper - slabs.slack(pair), upper },
            );
        }
        advance(share)
    })?;
    unscanned.is_empty().then(|| searcher.finish_all(None, advance)).transpose()
}

impl<'a> Searcher<'a> {
    fn new(query: &'a Query<'a>, probes: &'a [ValueId], isa: Isa) -> Self {
        let method = Method::new(query.values, query.measure.input, &[], None);
        let floors = Floors::rising(probes.len(), method.lowest);
        let shortlists = probes.iter().map(|_| Shared::default()).collect();
        Self { query, method, isa, probes, floors, shortlists }
    }

    #[inline]
    fn note(&self, probe: usize, entry: Entry) {
        // A probe's own value is added at the end, since a symmetric scan leaves it out.
        if entry.upper >= self.floors.get(probe) && entry.id != self.probes[probe] {
            let shortlist = &mut *lock(&self.shortlists[probe].shortlist);
            shortlist.entries.push(entry);
            if shortlist.entries.len() > shortlist.limit.max(self.query.places as usize) {
                self.floors.set(probe, self.prune(self.probes[probe], shortlist).max(self.floors.get(probe)));
            }
            self.shortlists[probe].end.store(shortlist.entries.as_mut_ptr_range().end, Relaxed);
        }
    }

    /// Like probes score many of the same vectors, so in the order of `likeness` they find those in cache.
    fn finish_all(&self, likeness: Option<Likeness>, advance: Advance) -> Result<Vec<Nearest>> {
        let order = likeness.unwrap_or_else(|| Vec::from_iter(0..self.probes.len() as u32));
        let finish = |&index: &u32| {
            let index = index as usize;
            self.finish(self.probes[index], std::mem::take(&mut lock(&self.shortlists[index].shortlist)))
        };
        let chunks = parallel::try_map(order.chunks(1024), |some| {
            advance(0.0).map(|()| Vec::from_iter(some.iter().map(finish)))
        })?;
        let mut found = Vec::from_iter(order.iter().map(|_| Podium::default().finish()));
        for (&index, nearest) in order.iter().zip(chunks.into_iter().flatten()) {
            found[index as usize] = nearest;
        }
        Ok(found)
    }

    /// Drops the entries that enough others are sure to beat, and returns the cosine that those reach.
    fn prune(&self, probe: ValueId, shortlist: &mut Shortlist) -> f32 {
        let (entries, places) = (&mut shortlist.entries, self.query.places as usize);
        let cull = |entries: &mut Vec<Entry>| {
            let floor =
                entries.select_nth_unstable_by(places - 1, |a, b| b.lower.total_cmp(&a.lower)).1.lower;
            entries.retain(|entry| entry.upper >= floor);
            floor
        };
        // An entry takes more room than a tie on a podium does.
        let most_unscored = 2 * places + Sizes::current().spare_neighbours / 4;
        let mut floor = cull(entries);
        if entries.len() > most_unscored {
            self.narrow(probe, entries);
            floor = cull(entries);
        }
        if entries.len() > most_unscored {
            self.score(probe, entries, self.query.places, &mut shortlist.scored);
            entries.clear();
        }
        shortlist.limit = entries.len() + entries.len() / 2 + 4;
        floor
    }

    /// Closes the entries' bounds on their exact cosines.
    fn narrow(&self, probe: ValueId, entries: &mut [Entry]) {
        let (values, x) = (self.query.values, self.query.values.wide_value(probe));
        let is_wide = |entry: &Entry| entry.upper - entry.lower > 4.0 * f32::EPSILON;
        for at in 0..entries.len() {
            entries
                .get(at + 1)
                .filter(|next| is_wide(next))
                .into_iter()
                .for_each(|next| self.prefetch(next.id));
            let entry = &mut entries[at];
            if is_wide(entry) {
                let y = values.wide_value(entry.id);
                let norms = (x.statistics[0] as f64 * y.statistics[0] as f64).sqrt();
                let cosine = (self.method.dot(x, y, self.isa) as f64 / norms) as f32;
                (entry.lower, entry.upper) = (cosine - f32::EPSILON, cosine + f32::EPSILON);
            }
        }
    }

    fn prefetch(&self, id: ValueId) {
        parallel::prefetch_all(self.query.values.wide_value(id).symbols);
    }

    fn score(&self, probe: ValueId, entries: &[Entry], places: u32, podium: &mut Podium) {
        let (query, x) = (self.query, self.query.values.wide_value(probe));
        for (at, &Entry { id, .. }) in entries.iter().enumerate() {
            entries.get(at + 1).into_iter().for_each(|next| self.prefetch(next.id));
            let y = query.values.wide_value(id);
            podium.add(
                places,
                closeness(self.method.dot(x, y, self.isa), y.statistics[0]),
                id,
                query.rows(probe, id).into(),
            );
        }
    }

    fn finish(&self, probe: ValueId, Shortlist { mut entries, scored, .. }: Shortlist) -> Nearest {
        let own = Entry { id: probe, lower: 1.0, upper: 1.0 };
        entries.extend((self.query.rows(probe, probe) > 0).then_some(own));
        settle(self.query, probe, &mut entries, scored, |unsure, places, podium| {
            self.score(probe, unsure, places, podium)
        })
    }
}
