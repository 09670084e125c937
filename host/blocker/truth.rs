//! Known matches.

use std::path::Path;

use foldhash::HashMap;

use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, Side};
use crate::base::message::{grouped, quoted};
use crate::base::strings::Strings;
use crate::table::{Ids, ReadOptions, Table};

/// Pairs of ids that are known to match.
#[derive(Clone, Debug)]
pub struct Truth {
    table: Table,
    columns: [Strings; 2],
}

impl Truth {
    /// Reads the first two columns of a file, in any format that a table may have.
    pub fn read(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self> {
        Self::from_table(Table::read(path, &options.for_first_two_columns())?)
    }

    /// Takes the first two columns of a table.
    pub fn from_table(table: Table) -> Result<Self> {
        if table.headers().len() < 2 {
            return Err(Error::input(format!(
                "{}:1: there is one column; put the two ids of a match side by side",
                table.name()
            )));
        }
        Ok(Self { columns: [table.column(0)?.joined(), table.column(1)?.joined()], table })
    }

    /// The distinct matches as rows, in order. `ids` has one entry for one table.
    pub(crate) fn rows(&self, ids: &[Ids], notes: &mut Vec<String>) -> Result<Vec<Pair>> {
        let (name, one_table) = (self.table.name(), ids.len() == 1);
        let known: Vec<HashMap<_, u32>> =
            ids.iter().map(|ids| (0..ids.rows as u32).map(|row| (ids.get(row), row)).collect()).collect();
        let row = |side: Side, id: &str| {
            let known = side.of(&known);
            known.get(id).or(known.get(id.trim())).copied()
        };
        let pair = |left: &str, right: &str| {
            Some(Pair { left: row(Side::Left, left)?, right: row(Side::Right, right)? })
        };
        notes.extend_from_slice(self.table.notes());
        let mut pairs: Vec<Pair> =
            pair(&self.table.headers()[0], &self.table.headers()[1]).into_iter().collect();
        if !pairs.is_empty() {
            notes.push(format!(
                "{name}: the first line holds two ids, so it is read as a match and not as a header"
            ));
        }
        let (mut unknown, mut first_unknown) = (0, None);
        for (at, (left, right)) in self.columns[0].iter().zip(self.columns[1].iter()).enumerate() {
            let found = pair(left, right);
            pairs.extend(found);
            if found.is_none() {
                let (side, id) =
                    if row(Side::Left, left).is_none() { ("left", left) } else { ("right", right) };
                let table = if one_table { "the table".to_owned() } else { format!("the {side} table") };
                first_unknown.get_or_insert_with(|| {
                    format!("{}: {table} has no id {}", self.table.place(at), quoted(id))
                });
                unknown += 1;
            }
        }
        if let Some(first) = first_unknown {
            if pairs.is_empty() {
                return Err(Error::input(format!(
                    "{first}, and no match has two known ids; put the left id first, and check --id"
                )));
            }
            notes
                .push(format!("{first}; matches like it are left out of every figure: {}", grouped(unknown)));
        }
        let listed = pairs.len();
        if one_table {
            pairs.retain(|pair| pair.left != pair.right);
            pairs.iter_mut().for_each(|pair| {
                *pair = Pair { left: pair.left.min(pair.right), right: pair.left.max(pair.right) }
            });
        }
        pairs.sort_unstable();
        pairs.dedup();
        if pairs.len() < listed {
            notes.push(format!(
                "{name}: repeats and self-pairs are ignored: {}",
                grouped((listed - pairs.len()) as u64)
            ));
        }
        if pairs.is_empty() {
            return Err(Error::input(format!(
                "{name}:1: there are no matches; list some, with two ids to a line"
            )));
        }
        Ok(pairs)
    }
}
