//! The table columns that a result shows beside its ids.

use std::sync::Arc;

use super::Output;
use crate::base::chunked::ChunkedStrings;
use crate::base::error::{Error, Result};
use crate::base::option::{ENTITY, NEW};
use crate::engine::Options;
use crate::resolution::{Arranged, Keep, Resolution};
use crate::resolve::Entities;
use crate::table::{Column, EVERY_COLUMN, Ids, Table};

#[derive(Clone, Debug)]
pub struct Shown {
    pub name: String,
    /// Its index and its cells, in each table that has it. The cells are shared with the table.
    tables: Vec<Option<(usize, Arc<Column>)>>,
    /// Whether it was asked for by its name, and not as one of all the columns.
    is_named: bool,
}

impl Shown {
    /// Whether it is from the tables that have these ids.
    pub(super) fn fits(&self, ids: &[Ids]) -> bool {
        let mut tables = self.tables.iter().zip(ids);
        self.tables.len() == ids.len()
            && tables.all(|(own, ids)| own.as_ref().is_none_or(|own| own.1.len() == ids.rows))
    }

    /// Its cells in each table that shows it. Unless the result `is_whole_table` or has asked for it by name, an id is not
    /// shown a second time, and neither is a column that has no name.
    pub(super) fn texts(&self, ids: &[Ids], is_whole_table: bool) -> Vec<Option<ChunkedStrings>> {
        let of_table = |(own, ids): (&Option<(usize, Arc<Column>)>, &Ids)| {
            let (index, column) = own.as_ref()?;
            let is_shown =
                is_whole_table || self.is_named || !(ids.columns.contains(index) || self.name.is_empty());
            is_shown.then(|| ChunkedStrings::new(column.texts()))
        };
        self.tables.iter().zip(ids).map(of_table).collect()
    }

    /// Its column in one table.
    #[cfg(feature = "xlsx")]
    pub(super) fn column(&self, side: crate::base::ids::Side) -> Option<&Column> {
        side.of(&self.tables).as_ref().map(|own| &*own.1)
    }

    /// Its column in each table, if they all have it and have kept its types; else none.
    pub(super) fn typed(&self) -> Vec<Arc<Column>> {
        let kept = self
            .tables
            .iter()
            .map(|own| own.clone().map(|own| own.1).filter(|column| column.has_kept_types()));
        kept.collect::<Option<_>>().unwrap_or_default()
    }
}

impl Output {
    /// Writes the cells of these columns, or with `None` or `*` of all but the ids. The tables must be the job's.
    #[doc = example!(
        "let mut output = Output::default();",
        r#"output.show_columns(&people, None, Some(&["name".into()]))?;"#,
    )]
    /// # Errors
    /// If no table has one of the columns.
    pub fn show_columns(
        &mut self,
        left: &Table,
        right: Option<&Table>,
        names: Option<&[String]>,
    ) -> Result<()> {
        let tables: Vec<&Table> = [left].into_iter().chain(right).collect();
        let is_absent = |name: &str| tables.iter().all(|table| table.columns_named(name).is_empty());
        let names = names.filter(|names| !names.iter().any(|name| name == EVERY_COLUMN && is_absent(name)));
        // Columns that share a name go together in their order: the first with the first, and so on.
        let nth = |name: &str, n| {
            Vec::from_iter(tables.iter().map(|table| table.columns_named(name).get(n).copied()))
        };
        let mut chosen = Vec::new();
        for name in names.into_iter().flatten() {
            if is_absent(name) {
                left.find(name).map_err(Error::input)?;
            }
            chosen.extend(
                (0..).map(|n| nth(name, n)).take_while(|indexes| indexes.iter().any(Option::is_some)),
            );
        }
        for (at, table) in tables.iter().enumerate().filter(|_| names.is_none()) {
            for (index, name) in table.headers().iter().enumerate() {
                let n = table.columns_named(name).partition_point(|&other| other < index);
                let mut indexes = if name.is_empty() { vec![None; tables.len()] } else { nth(name, n) };
                indexes[at] = Some(index);
                chosen.push(indexes);
            }
        }
        let mut seen = std::collections::HashSet::new();
        for indexes in chosen.into_iter().filter(|indexes| seen.insert(indexes.clone())) {
            let found = || tables.iter().zip(indexes.iter().copied());
            let name =
                found().find_map(|(table, index)| Some(table.headers()[index?].clone())).unwrap_or_default();
            let cells = found()
                .map(|(table, index)| index.map(|index| Ok((index, table.column(index)?))).transpose());
            let tables = cells.collect::<Result<_>>()?;
            self.columns.push(Shown { name, tables, is_named: names.is_some() });
        }
        Ok(())
    }

    /// Makes the result obey labels and constraints, and says which row of a cluster is kept. The tables and the options must be
    /// the job's.
    #[doc = example!(
        "let mut resolution = Resolution::default();",
        r#"resolution.agree = vec!["city".into()];"#,
        "let mut output = Output::default();",
        "output.clusters = true;",
        "output.resolve(&resolution, &people, None, &options)?;",
    )]
    /// # Errors
    /// If a table lacks one of its columns, or the format of the numbers or dates that choose a row cannot be told.
    pub fn resolve(
        &mut self,
        resolution: &Resolution,
        left: &Table,
        right: Option<&Table>,
        options: &Options,
    ) -> Result<()> {
        let tables = Vec::from_iter([left].into_iter().chain(right).cloned());
        self.arranged = options.install(|| Arranged::new(resolution, &Keep::First, &tables, options))?.0;
        Ok(())
    }

    /// With [`Self::clusters`], keeps each old row of the job's table in the cluster that `column` names. A new row
    /// joins the first of those clusters that it reaches, or else gets a fresh one. See [`Table::with_new_rows`].
    #[doc = example!(
        r#"let all = people.with_new_rows(Table::from_rows("new", ["id", "name"], [["d", "Smit"]])?)?;"#,
        r#"Output::default().keep_entities(&all, "city")?;"#,
    )]
    /// # Errors
    /// If the table lacks the column, or has no new rows.
    pub fn keep_entities(&mut self, table: &Table, column: &str) -> Result<()> {
        let no_new_rows =
            || Error::input(format!("{ENTITY} adds new rows to stored clusters; name them with {NEW}"));
        let first_new = table.first_new().ok_or_else(no_new_rows)?;
        let cells = table.column(table.find(column).map_err(Error::input)?)?.joined();
        self.entities = Some(Entities::new(&cells, first_new));
        Ok(())
    }
}
