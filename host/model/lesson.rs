//! What a model is learnt from: the tables, and the columns that it may read.

use super::odds::Penalties;
use super::{Excerpt, identifiers};
use crate::base::error::{Error, Result};
use crate::base::ids::Side;
use crate::base::message::quoted;
use crate::base::option::{IGNORE, ON};
use crate::engine::Options;
use crate::table::{Ids, Table};

#[derive(Clone)]
pub struct Lesson<'a> {
    pub tables: &'a [Table],
    pub options: &'a Options,
    /// For each table, the columns that rules may read.
    pub usable: Vec<Vec<usize>>,
    /// The pairs of columns that the user has named, by their places in `usable`.
    pub on: Vec<[usize; 2]>,
    /// Set if the user has said how many partners a row has.
    pub penalties: Option<Penalties>,
    /// Whether the rule is to give every pair over its threshold, for an assignment to choose from.
    pub keeps_rivals: bool,
    /// Set if the tables are only a part of those that the rule is for.
    pub excerpt: Option<&'a Excerpt>,
}

impl<'a> Lesson<'a> {
    /// Each of `on` is a column's name, or `a=b` for a left column and a right one. With none, it takes all but ids and `ignored`.
    pub fn new(
        tables: &'a [Table],
        ids: &[Ids],
        (on, ignored): (&[String], &[String]),
        options: &'a Options,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let mut usable = match on {
            [] => identifiers::usable(tables, ids, true, notes)?,
            _ if !ignored.is_empty() => {
                return Err(Error::input(format!(
                    "{ON} already leaves out the other columns; drop {IGNORE}"
                )));
            }
            _ => vec![Vec::new(); tables.len()],
        };
        for name in ignored {
            if tables.iter().all(|table| table.columns_named(name).is_empty()) {
                tables[0].find(name).map_err(Error::input)?;
            }
            usable
                .iter_mut()
                .zip(tables)
                .for_each(|(usable, table)| usable.retain(|at| !table.columns_named(name).contains(at)));
        }
        let mut pairs = Vec::new();
        for name in on {
            let names = name
                .split_once('=')
                .filter(|_| tables[0].columns_named(name).is_empty())
                .map_or([&**name; 2], <[&str; 2]>::from);
            if tables.len() == 1 && names[0] != names[1] {
                return Err(Error::input(format!(
                    "{ON} has {}, which pairs the columns of two tables; name one column",
                    quoted(name)
                )));
            }
            let mut pair = [0; 2];
            for side in Side::BOTH {
                let column = side.of(tables).find(names[side].trim()).map_err(Error::input)?;
                let own = &mut usable[side.table(tables.len())];
                pair[side] = own.iter().take_while(|&&known| known != column).count();
                own.extend((pair[side] == own.len()).then_some(column));
            }
            pairs.extend((!pairs.contains(&pair)).then_some(pair));
        }
        Ok(Self { tables, options, usable, on: pairs, penalties: None, keeps_rivals: false, excerpt: None })
    }

    /// The rows of all the tables that the rule is for.
    pub fn rows(&self) -> usize {
        self.whole_rows()[..self.tables.len()].iter().sum()
    }

    /// Those of each side.
    pub(super) fn whole_rows(&self) -> [usize; 2] {
        Side::BOTH.map(|side| {
            self.excerpt.map_or(side.of(self.tables).rows(), |excerpt| *side.of(&excerpt.whole_rows))
        })
    }

    /// The lesson of one table with just one of its columns, if it has that column.
    pub(super) fn with_only(&self, column: &str) -> Option<Self> {
        Some(Self { usable: vec![vec![self.tables[0].find(column).ok()?]], ..self.clone() })
    }
}
