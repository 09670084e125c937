//! Known matches.

use std::path::Path;

use foldhash::HashSet;

use super::known_ids::{KnownIds, spellings};
use super::truth_clusters::{Members, names_clusters};
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, Side};
use crate::base::message::{grouped, quoted};
use crate::base::option::{ID, PREVIOUS, TRUTH_CLUSTERS};
use crate::base::strings::Strings;
use crate::resolve::Verdicts;
use crate::table::{Ids, ReadOptions, Table};

/// Pairs of ids that are known to match.
#[derive(Clone, Debug)]
pub struct Truth {
    table: Table,
    shape: Shape,
    notes: Vec<String>,
    /// Why the file may have been misread. A score can bear that risk with a warning, but a result cannot.
    doubt: Option<String>,
}

#[derive(Clone, Debug)]
enum Shape {
    /// The two ids of each pair, and its label: whether it is a match, if that is known.
    Pairs([Strings; 2], Vec<Option<bool>>),
    Clusters(Members),
}

/// A pair, and whether it is a match, if that is known.
type Labelled = (Pair, Option<bool>);

/// Each row of the file that has an unknown id, and what is wrong with it.
pub type Unknown = Vec<(usize, String)>;

/// Whether a label says match, non-match or unsure. It is `None` for a cell that is not a label.
fn label(cell: &str) -> Option<Option<bool>> {
    match &*cell.trim().to_lowercase() {
        "1" | "1.0" | "true" | "yes" => Some(Some(true)),
        "0" | "0.0" | "false" | "no" => Some(Some(false)),
        "" | "?" | "unsure" => Some(None),
        _ => None,
    }
}

impl Truth {
    /// Reads the first two columns of a file, in any format that a table may have. If a later column is named `label`
    /// or `match`, only the pairs with 1 in it are matches.
    #[doc = example!(r#"let truth = Truth::read("rules/products-matches.csv", &ReadOptions::default())?;"#)]
    /// # Errors
    /// As [`Table::read`], and if the file has only one column.
    pub fn read(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self> {
        Self::from_table(Table::read(path, &options.for_first_two_columns())?)
    }

    /// Reads a file in which each row is an id and its cluster, or one that [`Output::clusters`](crate::Output::clusters)
    /// has written. Every two rows of a cluster match.
    #[doc = example!(
        r#"let path = folder.path().join("clusters.csv");"#,
        r#"std::fs::write(&path, "id,cluster\na,1\nb,1\n")?;"#,
        "let truth = Truth::read_clusters(path, &ReadOptions::default())?;",
    )]
    /// # Errors
    /// As [`Self::read`].
    pub fn read_clusters(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self> {
        Self::from_clusters(Table::read(path, &options.for_first_two_columns())?)
    }

    /// Takes a table as [`Self::read`] takes a file.
    #[doc = example!(r#"let truth = Truth::from_table(Table::from_rows("matches", ["left", "right"], [["a", "b"]])?)?;"#)]
    /// # Errors
    /// If the table has only one column.
    pub fn from_table(table: Table) -> Result<Self> {
        check_width(&table, "the two ids of a match")?;
        let name = table.name();
        let mut notes = table.notes().to_vec();
        let mut labels = vec![Some(true); table.rows()];
        let mut doubt = None;
        if let Some(column) = ["label", "match"]
            .iter()
            .find_map(|name| table.columns_named(name).into_iter().find(|&column| column > 1))
        {
            let cells = table.column(column)?.joined();
            let header = quoted(&table.headers()[column]);
            match cells.iter().position(|cell| label(cell).is_none()) {
                Some(row) => {
                    let fault = format!(
                        "{}: {header} is {} and not 0 or 1",
                        table.place(row),
                        quoted(cells.get(row))
                    );
                    notes.push(format!("{fault}, so that column is ignored, and every pair is a match"));
                    doubt = Some(format!("{fault}; write 1 for a match, 0 for none, or ? if you are unsure"));
                }
                None => labels = cells.iter().filter_map(label).collect(),
            }
        } else if table.headers().get(2).is_some_and(|third| matches!(third.trim(), "0" | "1")) {
            notes.push(format!(
                "{name}:1: every pair is read as a match; if 0 marks a non-match, add the header `left_id,right_id,label`"
            ));
            doubt =
                Some(format!("{name}:1: these labels have no header; add the line `left_id,right_id,label`"));
        }
        if names_clusters(&table.headers()[0]) != names_clusters(&table.headers()[1]) {
            notes.push(format!("{name} is read as pairs of ids, but its header suggests clusters; if so, pass it as {TRUTH_CLUSTERS}"));
            doubt = Some(format!(
                "{name}:1: this looks like a file of clusters; labels have the header `left_id,right_id,label`, and an earlier result goes in {PREVIOUS}"
            ));
        }
        Ok(Self {
            shape: Shape::Pairs([table.column(0)?.joined(), table.column(1)?.joined()], labels),
            notes,
            doubt,
            table,
        })
    }

    /// Takes a table as [`Self::read_clusters`] takes a file.
    #[doc = example!(r#"let truth = Truth::from_clusters(Table::from_rows("known", ["id", "cluster"], [["a", "1"], ["b", "1"]])?)?;"#)]
    /// # Errors
    /// If the table has only one column.
    pub fn from_clusters(table: Table) -> Result<Self> {
        check_width(&table, "each id and its cluster")?;
        Ok(Self {
            shape: Shape::Clusters(Members::new(&table)?),
            notes: table.notes().to_vec(),
            doubt: None,
            table,
        })
    }

    /// Every id that the file may mean, once each.
    pub(crate) fn spellings(&self) -> Vec<&str> {
        let columns = match &self.shape {
            Shape::Pairs(columns, _) => &columns[..],
            Shape::Clusters(members) => std::slice::from_ref(&members.ids),
        };
        Vec::from_iter(HashSet::from_iter(columns.iter().flat_map(Strings::iter).flat_map(spellings)))
    }

    /// The pairs that the file lists, in its order, each with its label. With `only_matches`, the others are not looked up.
    fn looked_up(
        &self,
        ids: &[Ids],
        only_matches: bool,
        notes: &mut Vec<String>,
    ) -> Result<(Vec<Labelled>, Unknown)> {
        let known = KnownIds::new(ids);
        notes.extend_from_slice(&self.notes);
        let (mut pairs, unknown) = match &self.shape {
            Shape::Pairs(columns, labels) => {
                let rows = (0..labels.len()).filter(|&at| !only_matches || labels[at] == Some(true));
                self.listed(columns, rows.map(|at| (at, labels[at])), &known, notes)
            }
            Shape::Clusters(members) => {
                let (pairs, unknown) = members.pairs(&self.table, &known)?;
                (pairs.into_iter().map(|pair| (pair, Some(true))).collect(), unknown)
            }
        };
        if ids.len() == 1 {
            pairs.iter_mut().for_each(|(pair, _)| *pair = pair.ordered());
        }
        Ok((pairs, unknown))
    }

    /// As [`Self::looked_up`]. Unknown ids earn a note, or an error if there are no others.
    fn labelled(&self, ids: &[Ids], only_matches: bool, notes: &mut Vec<String>) -> Result<Vec<Labelled>> {
        let (pairs, unknown) = self.looked_up(ids, only_matches, notes)?;
        if let Some((at, fault)) = unknown.first() {
            let first = format!("{}: {fault}", self.table.place(*at));
            let kind = if only_matches { "matches" } else { "labels" };
            if pairs.is_empty() {
                return Err(Error::input(format!(
                    "{first}, and no match has two known ids; put the left id first, and check {ID}; a file of clusters goes in {TRUTH_CLUSTERS}"
                )));
            }
            notes.push(format!(
                "{first}; {kind} like it are left out of every figure: {}",
                grouped(unknown.len() as u64)
            ));
        }
        Ok(pairs)
    }

    /// The answers for a result to obey. If a pair is listed twice, the later label counts.
    pub(crate) fn verdicts(&self, ids: &[Ids], notes: &mut Vec<String>) -> Result<Verdicts> {
        self.doubt.iter().try_for_each(|doubt| Err(Error::input(doubt.clone())))?;
        let (pairs, unknown) = self.looked_up(ids, false, notes)?;
        notes.extend(unknown.first().map(|(at, fault)| {
            let remedy = match pairs.is_empty() {
                true => format!("; no label has two known ids, so put the left id first, and check {ID}"),
                false => String::new(),
            };
            let count = grouped(unknown.len() as u64);
            format!("{}: {fault}; labels like it are left out: {count}{remedy}", self.table.place(*at))
        }));
        let mut latest = std::collections::BTreeMap::new();
        let changed = Vec::from_iter(pairs.into_iter().filter(|&(pair, label)| {
            latest.insert(pair, label).flatten().zip(label).is_some_and(|(a, b)| a != b)
        }));
        notes.extend(changed.first().map(|(pair, _)| {
            let [left, right] = Side::BOTH.map(|side| quoted(&side.of(ids).get(pair.row(side))));
            format!(
                "{}: {left} and {right} are labelled both 1 and 0, and the later label counts (pairs like it: {})",
                self.table.name(),
                grouped(changed.len() as u64)
            )
        }));
        let labelled = latest.into_iter().filter(|(pair, _)| ids.len() == 2 || pair.left != pair.right);
        Ok(Verdicts {
            labelled: labelled.filter_map(|(pair, label)| Some((pair, label?))).collect(),
            source: self.table.name().to_owned(),
        })
    }

    /// The distinct matches as rows, in order. `ids` has one entry for one table.
    pub(crate) fn rows(&self, ids: &[Ids], notes: &mut Vec<String>) -> Result<Vec<Pair>> {
        let name = self.table.name();
        let mut pairs = Vec::from_iter(self.labelled(ids, true, notes)?.into_iter().map(|(pair, _)| pair));
        let listed = pairs.len();
        pairs.retain(|pair| ids.len() == 2 || pair.left != pair.right);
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

    /// Every pair with its label, in order. If a pair is listed twice, the later label counts.
    pub(crate) fn labels(&self, ids: &[Ids], notes: &mut Vec<String>) -> Result<Vec<Labelled>> {
        let mut latest = std::collections::BTreeMap::new();
        latest.extend(self.labelled(ids, false, notes)?);
        Ok(latest.into_iter().filter(|(pair, _)| ids.len() == 2 || pair.left != pair.right).collect())
    }

    /// Looks up the ids in some `rows` of the file, which come with their labels.
    fn listed(
        &self,
        [left, right]: &[Strings; 2],
        rows: impl Iterator<Item = (usize, Option<bool>)>,
        known: &KnownIds,
        notes: &mut Vec<String>,
    ) -> (Vec<Labelled>, Unknown) {
        let header = known.pair(&self.table.headers()[0], &self.table.headers()[1]);
        let mut pairs = Vec::from_iter(header.map(|pair| (pair, Some(true))));
        let mut unknown = Vec::new();
        if !pairs.is_empty() {
            notes.push(format!(
                "{}: the first line holds two ids, so it is read as a match and not as a header",
                self.table.name()
            ));
        }
        for (at, label) in rows {
            let (left, right) = (left.get(at), right.get(at));
            let found = known.pair(left, right);
            pairs.extend(found.map(|pair| (pair, label)));
            if found.is_none() {
                let (side, id) =
                    if known.row(Side::Left, left).is_none() { ("left ", left) } else { ("right ", right) };
                unknown.push((
                    at,
                    format!(
                        "the {}table has no id {}",
                        if known.tables() == 1 { "" } else { side },
                        quoted(id)
                    ),
                ));
            }
        }
        (pairs, unknown)
    }
}

fn check_width(table: &Table, wanted: &str) -> Result<()> {
    let error =
        || Error::input(format!("{}:1: there is one column; put {wanted} side by side", table.name()));
    (table.headers().len() > 1).then_some(()).ok_or_else(error)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_first_line_of_two_ids_is_kept_as_a_match_and_as_a_label() {
        let table = Table::from_rows("t", ["id"], [["a"], ["b"], ["c"]]).unwrap();
        let ids = [Ids::locate(&table, None, &mut Vec::new()).and_then(Ids::new).unwrap()];
        let truth = Truth::from_table(Table::from_rows("m", ["b", "a"], [["b", "c"]]).unwrap()).unwrap();
        let pairs = [0, 1].map(|left| Pair { left, right: left + 1 });
        let mut notes = Vec::new();
        assert_eq!(truth.labels(&ids, &mut notes).unwrap(), pairs.map(|pair| (pair, Some(true))));
        assert!(notes[0].contains("the first line holds two ids"), "{notes:?}");
        assert_eq!(truth.rows(&ids, &mut notes).unwrap(), pairs);
    }

    #[test]
    fn labels_with_no_header_earn_a_warning() {
        let table = Table::from_rows("m", ["a", "b", "1"], [["a", "c", "0"]]).unwrap();
        assert!(Truth::from_table(table).unwrap().notes[0].contains("every pair is read as a match"));
    }
}
