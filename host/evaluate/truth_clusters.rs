//! Known matches that are given as clusters: every two rows of one cluster match.

use std::collections::BTreeMap;

use super::KnownIds;
use super::truth::Unknown;
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, Side};
use crate::base::limits;
use crate::base::message::{grouped, quoted};
use crate::base::strings::{Strings, is_blank};
use crate::table::Table;

#[derive(Clone, Debug)]
pub struct Members {
    pub ids: Strings,
    pub clusters: Strings,
    /// `left` or `right`, where the file says which table each row is in.
    sides: Option<Strings>,
}

/// Whether a header sounds like that of a column of clusters.
pub fn names_clusters(header: &str) -> bool {
    ["cluster", "entity", "group", "component"].iter().any(|word| header.to_lowercase().contains(word))
}

impl Members {
    /// The columns are an id and then a cluster, unless the headers suggest the reverse. The output of `--clusters` works too.
    pub fn new(table: &Table) -> Result<Self> {
        let headers = table.headers();
        let cells = |column| table.column(column).map(|column| column.joined());
        let is_reversed = names_clusters(&headers[0]) && !names_clusters(&headers[1]);
        let (id, sides) = match table.find("id") {
            Ok(id) if is_reversed && headers[1] == "table" => (id, Some(cells(1)?)),
            _ => (usize::from(is_reversed), None),
        };
        Ok(Self { ids: cells(id)?, clusters: cells(usize::from(!is_reversed))?, sides })
    }

    /// The table and the row that one row of the file names, if a table has its id.
    pub fn row(&self, at: usize, table: &Table, known: &KnownIds) -> Result<Option<(Side, u32)>> {
        let id = self.ids.get(at);
        let may_be_in = |side: &&Side| {
            self.sides
                .as_ref()
                .is_none_or(|sides| known.tables() == 1 || sides.get(at) == side.pick("left", "right"))
        };
        let sides = Side::BOTH[..known.tables()].iter().filter(may_be_in);
        let mut rows = sides.filter_map(|&side| Some((side, known.row(side, id)?)));
        match [rows.next(), rows.next()] {
            [only, None] => Ok(only),
            _ => Err(Error::input(format!(
                "{}: both tables have the id {}; write the columns `cluster_id,table,id`, with `left` or `right` in the second",
                table.place(at),
                quoted(id)
            ))),
        }
    }

    pub fn pairs(&self, table: &Table, known: &KnownIds) -> Result<(Vec<Pair>, Unknown)> {
        let mut clusters = BTreeMap::<&str, [Vec<u32>; 2]>::new();
        let mut unknown = Vec::new();
        for (at, cluster) in self.clusters.iter().enumerate().filter(|(_, cluster)| !is_blank(cluster)) {
            match self.row(at, table, known)? {
                Some((side, row)) => clusters.entry(cluster.trim()).or_default()[side].push(row),
                None => unknown.push((at, format!("no table has the id {}", quoted(self.ids.get(at))))),
            }
        }
        let mut pairs = Vec::new();
        for (name, [left, right]) in &clusters {
            for (at, &row) in left.iter().enumerate() {
                let others = if known.tables() == 1 { &left[at + 1..] } else { right };
                pairs.extend(others.iter().map(|&other| Pair { left: row, right: other }));
                if pairs.len() > limits::CLUSTER_MATCHES {
                    let file = table.name();
                    let most = grouped(limits::CLUSTER_MATCHES as u64);
                    let name = quoted(name);
                    return Err(Error::input(format!(
                        "{file}: with the cluster {name} there are over {most} matches; leave the cell blank for a row that is in none"
                    )));
                }
            }
        }
        Ok((pairs, unknown))
    }
}
