//! The neighbours that a search has found, as signatures: a value is filed under its own id, and the
//! value that was searched for has the ids of its neighbours.

use std::sync::Arc;

use hyperblocker_kernels::data::IdColumn;

use super::Role;
use super::scheme::{ANYTHING, Lookup, Scheme, Signatures};
use crate::base::archive::Archive;
use crate::base::ids::{RowId, ValueId};

/// For each probe of a search, the values that rank within the places for it.
#[derive(Clone)]
pub struct Neighbours {
    /// For each row, the probe that stands for it.
    pub keys: Archive<IdColumn>,
    /// `None` where ties make them too many to list, so that every value is a candidate.
    lists: Arc<[Option<Box<[ValueId]>>]>,
    has_unlisted: bool,
}

impl Neighbours {
    pub fn new(keys: Archive<IdColumn>, lists: Vec<Option<Box<[ValueId]>>>) -> Self {
        Self { keys, has_unlisted: lists.contains(&None), lists: lists.into() }
    }

    /// Whether a value is among a row's neighbours; `None` if none are listed, as where it was not searched for.
    #[inline]
    pub fn includes(&self, row: RowId, value: ValueId) -> Option<bool> {
        let list = self.lists[self.keys.ids()[row]].as_ref().filter(|list| !list.is_empty())?;
        Some(list.contains(&value))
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
                .chain(self.neighbours.has_unlisted.then_some(ANYTHING))
                .for_each(each);
        }
        match &self.neighbours.lists[id] {
            Some(neighbours) => neighbours.iter().for_each(|other| each(other.get().into())),
            None => each(ANYTHING),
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
