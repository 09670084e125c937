//! The neighbours that a search has found, as signatures: a value is filed under its own id, and the
//! value that was searched for has the ids of its neighbours.

use std::sync::Arc;

use hyperblocker_kernels::data::IdColumn;

use super::Role;
use super::scheme::{ANYTHING, Lookup, Scheme, Signatures};
use crate::base::archive::Archive;
use crate::base::ids::{RowId, ValueId};
use crate::base::parallel::prefetch;

/// For each probe of a search, the values that rank within the places for it.
#[derive(Clone)]
pub struct Neighbours {
    /// For each row, the probe that stands for it.
    pub keys: Archive<IdColumn>,
    lists: Arc<Lists>,
}

struct Lists {
    /// Where each probe's list starts among the ids, and then where the last ends.
    starts: Vec<usize>,
    /// Where ties make a list too long, it has a missing value alone, and every value is a candidate.
    ids: Vec<ValueId>,
    has_unlisted: bool,
}

const UNLISTED: &[ValueId] = &[ValueId::MISSING];

impl Neighbours {
    /// `lists` has `None` where ties make the neighbours too many to list.
    pub fn new(keys: Archive<IdColumn>, lists: Vec<Option<Box<[ValueId]>>>) -> Self {
        let has_unlisted = lists.contains(&None);
        let mut ids =
            Vec::with_capacity(lists.iter().map(|list| list.as_deref().unwrap_or(UNLISTED).len()).sum());
        let ends = lists.into_iter().map(|list| {
            ids.extend_from_slice(list.as_deref().unwrap_or(UNLISTED));
            ids.len()
        });
        let starts = [0].into_iter().chain(ends).collect();
        Self { keys, lists: Arc::new(Lists { starts, ids, has_unlisted }) }
    }

    #[inline]
    fn of(&self, key: ValueId) -> &[ValueId] {
        &self.lists.ids[self.lists.starts[key]..self.lists.starts[key.index() + 1]]
    }

    /// Asks for what [`Self::includes`] reads for a row.
    #[inline]
    pub fn prefetch(&self, row: RowId) {
        prefetch(&self.lists.ids, self.lists.starts[self.keys.ids()[row]]);
    }

    /// Whether a value is among a row's neighbours; `None` if none are listed, as where it was not searched for.
    #[inline]
    pub fn includes(&self, row: RowId, value: ValueId) -> Option<bool> {
        let list = self.of(self.keys.ids()[row]);
        list.first().is_some_and(|first| first.is_present()).then(|| list.contains(&value))
    }
}

/// Which search an access path takes its neighbours from, and how.
#[derive(Clone, Copy)]
pub struct NeighbourUse {
    pub search: usize,
    /// The role, in the join, of the rows that the search finds neighbours for.
    pub searched: Role,
}

impl NeighbourUse {
    pub fn scheme(self, neighbours: Arc<Neighbours>) -> Scheme {
        Scheme::unordered(NeighbourSignatures { neighbours, searched: self.searched })
    }

    /// The scheme to plan with, before the search has run.
    pub fn placeholder(self) -> Scheme {
        self.scheme(Arc::new(Neighbours::new(Archive::new(&IdColumn { ids: Vec::new() }, 0), Vec::new())))
    }
}

struct NeighbourSignatures {
    neighbours: Arc<Neighbours>,
    searched: Role,
}

impl NeighbourSignatures {
    fn sign(&self, id: ValueId, role: Role, mut each: impl FnMut(u64)) {
        if role != self.searched {
            return [id.get().into()]
                .into_iter()
                .chain(self.neighbours.lists.has_unlisted.then_some(ANYTHING))
                .for_each(each);
        }
        for other in self.neighbours.of(id) {
            each(if other.is_present() { other.get().into() } else { ANYTHING });
        }
    }
}

impl Signatures for NeighbourSignatures {
    fn name(&self) -> &'static str {
        "best values"
    }

    fn entries(&self, id: ValueId, out: &mut Vec<u64>) {
        self.sign(id, Role::Candidate, |signature| out.push(signature));
    }

    fn lookups(&self, id: ValueId, out: &mut Vec<Lookup>) {
        self.sign(id, Role::Probe, |signature| out.push(Lookup::unbounded(signature)));
    }
}
