//! Settles a probe's places from bounds on its cosines. Only the values whose bounds leave a doubt get an exact score.

use super::{Nearest, Podium, Query};
use crate::base::ids::ValueId;

/// A value, with bounds on its cosine.
#[derive(Clone, Copy)]
pub struct Entry {
    pub id: ValueId,
    pub lower: f32,
    pub upper: f32,
}

/// `entries` and `scored` have between them every value that may be within the places. `score` puts some entries on a podium
/// that has so many places.
pub fn settle(
    query: &Query,
    probe: ValueId,
    entries: &mut Vec<Entry>,
    mut scored: Podium,
    score: impl FnOnce(&[Entry], u32, &mut Podium),
) -> Nearest {
    let places = query.places;
    let rows = |entry: &Entry| query.rows(probe, entry.id);
    // The last place has a cosine between the one that lower bounds would give it and the one that upper bounds would.
    let mut last_place = |bound: fn(&Entry) -> f32| {
        entries.sort_unstable_by(|a, b| bound(b).total_cmp(&bound(a)));
        let mut filled = 0;
        let last = entries.iter().find(|entry| {
            filled += u64::from(rows(entry));
            filled >= places.into()
        });
        last.map_or(f32::MIN, bound)
    };
    let most = last_place(|entry| entry.upper);
    let least = last_place(|entry| entry.lower);
    entries.retain(|entry| entry.upper >= least);
    // So the entries above that range are within the places.
    let (sure, unsure) =
        entries.split_at(entries.partition_point(|entry| entry.lower > most && scored.is_empty()));
    if let ([last], true) = (unsure, scored.is_empty()) {
        return Nearest { cutoff: last.id, neighbours: Some(entries.iter().map(|entry| entry.id).collect()) };
    }
    score(unsure, places - sure.iter().map(rows).sum::<u32>(), &mut scored);
    let Nearest { cutoff, neighbours } = scored.finish();
    Nearest {
        cutoff,
        neighbours: neighbours.map(|others| sure.iter().map(|entry| entry.id).chain(others).collect()),
    }
}
