//! Reads an earlier result of clusters.

use std::sync::Arc;

use crate::base::error::{Error, Result};
use crate::base::ids::Side;
use crate::base::message::{grouped, listed, quoted};
use crate::base::option::{CLUSTERS, ID, PREVIOUS};
use crate::base::parallel;
use crate::base::strings::is_blank;
use crate::evaluate::{KnownIds, Members, names_clusters};
use crate::resolve::{NONE, Names, Previous, Stack};
use crate::table::{Ids, Table};

/// The id that each row of the job had in `table`.
pub fn read(table: &Table, ids: &[Ids], notes: &mut Vec<String>) -> Result<Previous> {
    let name = table.name();
    let headers = table.headers();
    let is_pairs = |header: &String| header.to_lowercase() == "left_id";
    if headers.len() < 2
        || names_clusters(&headers[0]) == names_clusters(&headers[1])
        || headers.iter().any(is_pairs)
    {
        return Err(Error::input(format!(
            "{name}:1: this is not a file of clusters, since it has the columns {}; give {PREVIOUS} what {CLUSTERS} wrote, which starts with `cluster_id` and `id`",
            listed(headers.iter().map(String::as_str))
        )));
    }
    if headers[0] == "cluster_id" && !["id", "table"].contains(&&*headers[1]) {
        return Err(Error::input(format!(
            "{name}:1: {} follows `cluster_id`, so this may be a deduplicated table, which lacks the dropped rows; give {PREVIOUS} what {CLUSTERS} wrote, or rename the column of ids to `id`",
            quoted(&headers[1])
        )));
    }
    let members = Members::new(table)?;
    let clusters = &members.clusters;
    // Plain numbers stay numbers, as they were in the earlier result.
    let number = |cell: &str| {
        let is_plain = (cell == "0" || !cell.starts_with(['0', '+'])) && cell.len() < 10;
        if is_blank(cell) { Some(NONE) } else { cell.parse().ok().filter(|_| is_plain) }
    };
    let (names, of_line) = match clusters.iter().map(number).collect::<Option<Vec<u32>>>() {
        Some(numbers) => (None, numbers),
        None => {
            let (names, numbers) = Names::new(clusters.iter().map(|cell| (!is_blank(cell)).then_some(cell)));
            (Some(Arc::new(names)), numbers)
        }
    };
    let after_last = || of_line.iter().filter(|&&id| id != NONE).max().map_or(1, |last| last + 1);
    let first_fresh = names.as_ref().map_or_else(after_last, |names| names.given());

    let stack = Stack::of(ids);
    let known = KnownIds::new(ids);
    let rows = parallel::try_map(parallel::ranges(table.rows(), 1 << 16), |lines| {
        let row = |place: Option<(Side, u32)>| place.map_or(NONE, |(side, row)| stack.row(side, row));
        lines.map(|at| members.row(at, table, &known).map(row)).collect::<Result<Vec<_>>>()
    })?;
    let mut of_row = vec![NONE; stack.all];
    let mut gone = Vec::new();
    for (at, (&row, &id)) in
        rows.iter().flatten().zip(&of_line).enumerate().filter(|(_, (_, id))| **id != NONE)
    {
        match of_row.get_mut(row as usize) {
            None => gone.push(at),
            Some(earlier) if *earlier == NONE || *earlier == id => *earlier = id,
            Some(_) => {
                return Err(Error::input(format!(
                    "{}: the id {} is in two clusters; leave it in one",
                    table.place(at),
                    quoted(members.ids.get(at))
                )));
            }
        }
    }
    notes.extend_from_slice(table.notes());
    notes.extend(gone.first().map(|&at| {
        let remedy = if gone.len() == table.rows() {
            format!("; none of its ids is left, so check {ID}")
        } else {
            String::new()
        };
        format!(
            "{}: the table no longer has the id {} (ids like it: {}){remedy}",
            table.place(at),
            quoted(members.ids.get(at)),
            grouped(gone.len() as u64)
        )
    }));
    Ok(Previous { of_row, first_fresh, names })
}
