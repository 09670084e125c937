//! Adds new rows to the entities that the old rows of a table have been given. No old row moves.

use foldhash::HashMap;

use super::clusters::Clusters;
use crate::base::ids::Pair;
use crate::base::message::{grouped, listed};
use crate::base::strings::{Strings, is_blank};

const NONE: u32 = u32::MAX;
const BRIDGES_SHOWN: usize = 10;

/// Entities are numbered in the order of their first rows, and fresh ones after them.
#[derive(Clone, Debug)]
pub struct Entities {
    /// [`NONE`] for a new row, and for an old one whose cell is blank.
    of_row: Vec<u32>,
    names: Strings,
    /// A fresh name is this prefix, and a number from `first_fresh` in at least `width` digits.
    prefix: String,
    first_fresh: u128,
    width: usize,
}

/// A name's prefix and the digits that end it.
fn split(name: &str) -> (&str, &str) {
    name.split_at(name.trim_end_matches(|c: char| c.is_ascii_digit()).len())
}

impl Entities {
    /// `cells` has each row's entity, which only counts before the row `first_new`.
    pub fn new(cells: &Strings, first_new: usize) -> Self {
        let mut numbers = HashMap::<&str, u32>::default();
        let mut names = Strings::default();
        let number = |(row, cell): (usize, _)| match row >= first_new || is_blank(cell) {
            true => NONE,
            false => *numbers.entry(cell).or_insert_with(|| {
                names.push(cell);
                names.len() as u32 - 1
            }),
        };
        let of_row = cells.iter().enumerate().map(number).collect();
        // Fresh names continue a series such as `E70`, `E71`. A data frame may have written `7` as `7.0`.
        let parts = || names.iter().map(|name| split(name.trim().trim_end_matches(".0")));
        let first = parts().next().map_or("", |(prefix, _)| prefix);
        let prefix = if parts().all(|(prefix, digits)| prefix == first && (1..30).contains(&digits.len())) {
            first
        } else {
            "new-"
        };
        let taken = || parts().filter(|part| part.0 == prefix && part.1.len() < 38).map(|part| part.1);
        let first_fresh =
            taken().filter_map(|digits| digits.parse::<u128>().ok()).max().map_or(1, |last| last + 1);
        let prefix = prefix.to_owned();
        let width = taken().map(str::len).min().unwrap_or(0);
        Self { of_row, names, prefix, first_fresh, width }
    }

    pub fn rows(&self) -> usize {
        self.of_row.len()
    }

    pub fn name(&self, entity: u32) -> std::borrow::Cow<'_, str> {
        match (entity as usize).checked_sub(self.names.len()) {
            None => self.names.get(entity as usize).into(),
            Some(fresh) => {
                format!("{}{:0width$}", self.prefix, self.first_fresh + fresh as u128, width = self.width)
                    .into()
            }
        }
    }

    /// Joins the old rows of each entity.
    pub fn join_in(&self, clusters: &mut Clusters) {
        let mut firsts = vec![NONE; self.names.len()];
        for (row, &entity) in (0..).zip(&self.of_row).filter(|(_, entity)| **entity != NONE) {
            firsts[entity as usize] = firsts[entity as usize].min(row);
            clusters.join_within(Pair { left: firsts[entity as usize], right: row }, usize::MAX);
        }
    }

    /// Takes a pair. If neither row has an entity, it joins them in `among_new`. If just one has, it returns the other row
    /// with that entity.
    pub fn add(&self, pair: Pair, among_new: &mut Clusters) -> Option<(u32, u32)> {
        match [pair.left, pair.right].map(|row| self.of_row[row as usize]) {
            [NONE, NONE] => {
                among_new.join_within(pair, usize::MAX);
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
        let mut fresh = self.names.len() as u32..;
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
            format!(
                "{} reaches {}",
                id(reached[0].0),
                listed(reached.iter().map(|&(_, entity)| self.names.get(entity as usize)))
            )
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
