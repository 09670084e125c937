//! The columns of the output, and their values. A record is a [`Pair`]: two rows, or for clusters
//! a cluster's number and a row counted through both tables.

use std::borrow::Cow;

use super::Output;
use crate::backend::Pair;
use crate::blocker::Blocker;
use crate::report::Inspector;
use crate::strings::Strings;

#[derive(Clone, Copy)]
enum Source<'a> {
    Id {
        right: bool,
    },
    Cell {
        right: bool,
        cells: &'a Strings,
    },
    Witness,
    Score(u32),
    Cluster,
    MemberTable,
    MemberId,
    /// From each table that has the column.
    MemberCell([Option<&'a Strings>; 2]),
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg(feature = "arrow")]
pub enum Kind {
    Text,
    Integer,
    Number,
}

pub enum Value<'a> {
    Text(Cow<'a, str>),
    Integer(u32),
    /// `None` where a value is missing.
    Number(Option<f64>),
}

pub struct Field<'a> {
    pub name: String,
    source: Source<'a>,
}

pub struct Fields<'a> {
    pub blocker: &'a Blocker,
    pub list: Vec<Field<'a>>,
}

#[cfg(feature = "arrow")]
impl Field<'_> {
    pub fn kind(&self) -> Kind {
        match self.source {
            Source::Score(_) => Kind::Number,
            Source::Cluster => Kind::Integer,
            _ => Kind::Text,
        }
    }
}

impl<'a> Fields<'a> {
    pub fn new(blocker: &'a Blocker, output: &'a Output) -> Self {
        let mut list: Vec<Field> = Vec::new();
        let mut add = |name: String, source| {
            if list.iter().all(|field| field.name != name) {
                list.push(Field { name, source });
            }
        };
        if output.clusters {
            add("cluster_id".into(), Source::Cluster);
            if !blocker.encoded.one_table {
                add("table".into(), Source::MemberTable);
            }
            add("id".into(), Source::MemberId);
            for column in output.shown(blocker) {
                let name = if ["cluster_id", "table", "id"].contains(&&*column.name) {
                    format!("cell_{}", column.name)
                } else {
                    column.name.clone()
                };
                add(name, Source::MemberCell([false, true].map(|right| column.cells(blocker, right))));
            }
            return Self { blocker, list };
        }
        let sides = [("left", false), ("right", true)];
        sides.iter().for_each(|&(side, right)| add(format!("{side}_id"), Source::Id { right }));
        if output.witness {
            add("rule".into(), Source::Witness);
        }
        for (column, (side, right)) in
            output.shown(blocker).flat_map(|column| sides.map(|side| (column, side)))
        {
            if let Some(cells) = column.cells(blocker, right) {
                let name = if column.name == "id" { "cell_id" } else { &column.name };
                add(format!("{side}_{name}"), Source::Cell { right, cells });
            }
        }
        for (predicate, written) in (0..).zip(&blocker.encoded.bound.written).filter(|_| output.scores) {
            written.score_name().into_iter().for_each(|name| add(name, Source::Score(predicate)));
        }
        Self { blocker, list }
    }

    /// Whether the fields are the two ids and nothing else.
    pub fn are_ids(&self) -> bool {
        matches!(self.list[..], [Field { source: Source::Id { .. }, .. }, _])
    }

    pub fn inspector(&self) -> Inspector<'a> {
        Inspector::new(&self.blocker.encoded, &self.blocker.planned)
    }

    pub fn value(&self, field: &Field<'a>, record: Pair, inspector: &mut Inspector) -> Value<'a> {
        let blocker = self.blocker;
        let row = |right: bool| if right { record.right } else { record.left };
        let encoded = || {
            let (left, right) = blocker.encoded.encoded_pair(record.left, record.right);
            Pair { left, right }
        };
        let member = || {
            record
                .right
                .checked_sub(blocker.ids[0].rows as u32)
                .map_or((false, record.right), |row| (true, row))
        };
        Value::Text(match field.source {
            Source::Score(predicate) => return Value::Number(inspector.score(predicate, encoded())),
            Source::Cluster => return Value::Integer(record.left),
            Source::Id { right } => blocker.ids_of(right).get(row(right)),
            Source::Cell { right, cells } => cells.get(row(right) as usize).into(),
            Source::Witness => inspector
                .rules(encoded())
                .next()
                .map_or("", |rule| &blocker.rules.list[rule as usize].name)
                .into(),
            Source::MemberTable => if member().0 { "right" } else { "left" }.into(),
            Source::MemberId => blocker.ids_of(member().0).get(member().1),
            Source::MemberCell(cells) => {
                cells[usize::from(member().0)].map_or("", |cells| cells.get(member().1 as usize)).into()
            }
        })
    }
}
