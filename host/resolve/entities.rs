//! Adds new rows to the entities that the old rows of a table have been given. No old row moves.

use std::sync::Arc;

use super::clusters::Clusters;
use super::{NONE, Names};
use crate::base::ids::Pair;
use crate::base::message::{grouped, listed};
use crate::base::strings::{Strings, is_blank};

const BRIDGES_SHOWN: usize = 10;

#[derive(Clone, Debug)]
pub struct Entities {
    /// Each row's number among `names`. It is [`NONE`] for a new row, and for an old one whose cell is blank.
    pub(super) of_row: Vec<u32>,
    pub(super) names: Arc<Names>,
}

impl Entities {
    /// `cells` has each row's entity, which only counts before the row `first_new`.
    pub fn new(cells: &Strings, first_new: usize) -> Self {
        let (names, of_row) = Names::new(
            cells.iter().enumerate().map(|(row, cell)| (row < first_new && !is_blank(cell)).then_some(cell)),
        );
        Self { of_row, names: Arc::new(names) }
    }

    pub fn rows(&self) -> usize {
        self.of_row.len()
    }

    /// Each old row, beside the first row of its entity.
    pub(super) fn old_pairs(&self) -> impl Iterator<Item = [u32; 2]> {
        let mut firsts = vec![NONE; self.names.given() as usize];
        (0..).zip(&self.of_row).filter(|(_, entity)| **entity != NONE).map(move |(row, &entity)| {
            firsts[entity as usize] = firsts[entity as usize].min(row);
            [firsts[entity as usize], row]
        })
    }

    /// Takes a pair. If neither row has an entity, it joins them in `among_new`. If just one has, it returns the other row
    /// with that entity.
    pub fn add(&self, pair: Pair, among_new: &mut Clusters) -> Option<(u32, u32)> {
        match [pair.left, pair.right].map(|row| self.of_row[row as usize]) {
            [NONE, NONE] => {
                among_new.join([pair.left, pair.right]);
                None
            }
            [entity, NONE] => Some((pair.right, entity)),
            [NONE, entity] => Some((pair.left, entity)),
            _ => None,
        }
    }

    /// Each row's entity, given what [`Self::add`] has found; and a warning if new rows bridge entities.
    pub fn assign(
        &self,
        among_new: Clusters,
        reached: impl IntoIterator<Item = (u32, u32)>,
        id: impl Fn(u32) -> String,
    ) -> (Vec<u32>, Option<String>) {
        let firsts = among_new.into_firsts();
        let mut entities = self.of_row.clone();
        let mut fresh = self.names.given()..;
        let mut reached =
            Vec::from_iter(reached.into_iter().map(|(row, entity)| (firsts[row as usize], entity)));
        reached.sort_unstable();
        reached.dedup();
        let by_cluster = || reached.chunk_by(|a, b| a.0 == b.0);
        by_cluster().for_each(|reached| entities[reached[0].0 as usize] = reached[0].1);
        for (row, &first) in firsts.iter().enumerate() {
            if entities[first as usize] == NONE {
                entities[first as usize] = fresh.next().unwrap_or(NONE);
            }
            entities[row] = entities[first as usize];
        }
        let bridges = Vec::from_iter(by_cluster().filter(|reached| reached.len() > 1));
        let shown = bridges.iter().take(BRIDGES_SHOWN).map(|reached| {
            let names = Vec::from_iter(reached.iter().map(|&(_, entity)| self.names.get(entity)));
            format!("{} reaches {}", id(reached[0].0), listed(names.iter().map(AsRef::as_ref)))
        });
        let shown = Vec::from_iter(shown).join("; ");
        let more = if bridges.len() > BRIDGES_SHOWN { "; …" } else { "" };
        let count = grouped(bridges.len() as u64);
        let warning = format!(
            "some new rows match several entities, and join the one that comes first in the table (bridges: {count}): {shown}{more}"
        );
        (entities, (!bridges.is_empty()).then_some(warning))
    }
}
