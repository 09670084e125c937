//! The columns whose cells a result shows.

use std::sync::Arc;

use super::Output;
use crate::base::error::{Error, Result};
use crate::base::ids::Side;
use crate::base::parallel;
use crate::base::strings::Strings;
use crate::resolve::Entities;
use crate::table::{Column, EVERY_COLUMN, Ids, Table};

#[derive(Clone, Debug)]
pub struct Shown {
    pub name: String,
    /// Its index and cells in each table that has it.
    pub tables: Vec<Option<(usize, Strings)>>,
    /// It in each table, if they all have it and kept its types; else empty.
    pub typed: Vec<Arc<Column>>,
    is_named: bool,
}

impl Shown {
    /// Unless it was asked for by name, an id is not shown a second time, nor a column that has no name.
    pub fn cells(&self, ids: &[Ids], side: Side) -> Option<&Strings> {
        let (index, cells) = side.of(&self.tables).as_ref()?;
        (self.is_named || !(side.of(ids).columns.contains(index) || self.name.is_empty())).then_some(cells)
    }
}

impl Output {
    /// Writes the cells of these columns, or with `None` or `*` of all but the ids. The tables must be the
    /// job's, and each name must be in at least one.
    pub fn show_columns(
        &mut self,
        left: &Table,
        right: Option<&Table>,
        names: Option<&[String]>,
    ) -> Result<()> {
        let tables: Vec<&Table> = [left].into_iter().chain(right).collect();
        let find = |name: &str| Vec::from_iter(tables.iter().map(|table| table.find(name).ok()));
        let is_all = |name: &String| name == EVERY_COLUMN && find(name).iter().all(Option::is_none);
        let (names, mut chosen) = (names.filter(|names| !names.iter().any(is_all)), Vec::new());
        for name in names.into_iter().flatten() {
            chosen.push(find(name));
            if find(name).iter().all(Option::is_none) {
                return Err(Error::input(left.find(name).err().unwrap_or_default()));
            }
        }
        for (at, table) in tables.iter().enumerate().filter(|_| names.is_none()) {
            for (index, name) in table.headers().iter().enumerate() {
                let mut indexes = if name.is_empty() { vec![None; tables.len()] } else { find(name) };
                indexes[at] = Some(index);
                chosen.push(indexes);
            }
        }
        let mut seen = std::collections::HashSet::new();
        chosen.retain(|indexes| seen.insert(indexes.clone()));
        let shown = parallel::try_map(chosen, |indexes| {
            let (mut name, mut cells, mut typed) = (None, Vec::new(), Vec::new());
            for (table, index) in tables.iter().zip(indexes) {
                name = name.or(index.map(|index| table.headers()[index].clone()));
                let column = index.map(|index| table.column(index)).transpose()?;
                cells.push(index.zip(column.as_ref().map(|column| column.joined())));
                typed.push(column.filter(|column| column.has_kept_types()));
            }
            let typed = typed.into_iter().collect::<Option<_>>().unwrap_or_default();
            Ok::<_, Error>(Shown {
                name: name.unwrap_or_default(),
                tables: cells,
                typed,
                is_named: names.is_some(),
            })
        })?;
        self.columns.extend(shown);
        Ok(())
    }

    /// With [`Self::clusters`], keeps each old row of the job's table in the cluster that `column` names. A new row
    /// joins the first of those that it reaches, or else gets a fresh one. See [`Table::with_new_rows`].
    pub fn keep_entities(&mut self, table: &Table, column: &str) -> Result<()> {
        let first_new = table
            .first_new()
            .ok_or_else(|| Error::input("--entity adds new rows to stored clusters; name them with --new"))?;
        let cells = table.column(table.find(column).map_err(Error::input)?)?.joined();
        self.entities = Some(Entities::new(&cells, first_new));
        Ok(())
    }

    pub(super) fn shown<'a>(&'a self, ids: &'a [Ids]) -> impl Iterator<Item = &'a Shown> {
        self.columns.iter().filter(|column| Side::BOTH.iter().any(|&side| column.cells(ids, side).is_some()))
    }
}
