//! The columns of the output, and their values. A record is a [`Pair`]: two rows, or for clusters
//! a cluster's number and a row counted through both tables.

use std::borrow::Cow;

use hyperblocker_kernels::plan::Operand;

use super::Output;
use crate::base::ids::{Pair, PredicateId, Side};
use crate::base::strings::Strings;
use crate::exec::{Inspector, Prepared};
use crate::rules::Rules;
use crate::rules::ast::{Test, Type};
use crate::table::Ids;

/// The job that records come from.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub rules: &'a Rules,
    /// For each table.
    pub ids: &'a [Ids],
    pub prepared: Prepared<'a>,
}

#[derive(Clone, Copy)]
enum Content<'a> {
    Id(Side),
    Cell(Side, &'a Strings),
    Witness,
    Score(PredicateId),
    /// An operand of a comparison, and whether it is a number.
    Value(Operand, bool),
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

/// One field of one record.
pub enum Datum<'a> {
    Text(Cow<'a, str>),
    Integer(u32),
    /// `None` where a value is missing.
    Number(Option<f64>),
}

pub struct Field<'a> {
    pub name: String,
    content: Content<'a>,
}

pub struct Fields<'a> {
    pub source: Source<'a>,
    pub output: &'a Output,
    pub list: Vec<Field<'a>>,
}

#[cfg(feature = "arrow")]
impl Field<'_> {
    pub fn kind(&self) -> Kind {
        match self.content {
            Content::Score(_) | Content::Value(_, true) => Kind::Number,
            Content::Cluster => Kind::Integer,
            _ => Kind::Text,
        }
    }
}

impl<'a> Fields<'a> {
    pub fn new(source: Source<'a>, output: &'a Output) -> Self {
        let (ids, bound, mut list) = (source.ids, &source.prepared.encoded.bound, Vec::<Field>::new());
        let mut add = |name: String, content| {
            if list.iter().all(|field| field.name != name) {
                list.push(Field { name, content });
            }
        };
        if output.clusters {
            add("cluster_id".into(), Content::Cluster);
            if ids.len() == 2 {
                add("table".into(), Content::MemberTable);
            }
            add("id".into(), Content::MemberId);
            for column in output.shown(ids) {
                let is_taken = ["cluster_id", "table", "id"].contains(&&*column.name);
                let name = if is_taken { format!("cell_{}", column.name) } else { column.name.clone() };
                add(name, Content::MemberCell(Side::BOTH.map(|side| column.cells(ids, side))));
            }
            return Self { source, output, list };
        }
        Side::BOTH.into_iter().for_each(|side| add(format!("{}_id", name_of(side)), Content::Id(side)));
        if output.witness {
            add("rule".into(), Content::Witness);
        }
        for (column, side) in output.shown(ids).flat_map(|column| Side::BOTH.map(|side| (column, side))) {
            if let Some(cells) = column.cells(ids, side) {
                let name = if column.name == "id" { "cell_id" } else { &column.name };
                add(format!("{}_{name}", name_of(side)), Content::Cell(side, cells));
            }
        }
        for (predicate, written) in bound.predicate_ids().zip(&bound.written).filter(|_| output.scores) {
            written.score_name().into_iter().for_each(|name| add(name, Content::Score(predicate)));
            if let Test::Order { is_reversed, .. } = written.test {
                let (x, y) = (bound.predicates[predicate].x, bound.predicates[predicate].y);
                let operands =
                    [&written.x, &written.y].into_iter().zip(if is_reversed { [y, x] } else { [x, y] });
                for (expr, operand) in operands.filter(|(expr, _)| expr.side().is_some()) {
                    add(expr.to_string(), Content::Value(operand, expr.type_of() == Type::Number));
                }
            }
        }
        Self { source, output, list }
    }

    /// Whether the fields are the two ids and nothing else.
    pub fn are_ids(&self) -> bool {
        matches!(self.list[..], [Field { content: Content::Id(_), .. }, _])
    }

    pub fn inspector(&self) -> Inspector<'a> {
        Inspector::new(self.source.prepared)
    }

    pub fn datum(&self, field: &Field<'a>, record: Pair, inspector: &mut Inspector) -> Datum<'a> {
        let Source { rules, ids, prepared } = self.source;
        let encoded = || prepared.encoded.encoded_pair(record);
        let (table, member) = match record.right.checked_sub(ids[0].rows as u32) {
            Some(row) => (Side::Right, row),
            None => (Side::Left, record.right),
        };
        Datum::Text(match field.content {
            Content::Score(predicate) => return Datum::Number(inspector.score(predicate, encoded())),
            Content::Value(operand, is_number) => {
                match prepared.encoded.text(operand, encoded().row(operand.side)) {
                    text if is_number => return Datum::Number(text.parse().ok()),
                    text => text,
                }
            }
            Content::Cluster => return Datum::Integer(record.left),
            Content::Id(side) => side.of(ids).get(record.row(side)),
            Content::Cell(side, cells) => cells.get(record.row(side) as usize).into(),
            Content::Witness => inspector.rules(encoded()).next().map_or("", |rule| rules.name(rule)).into(),
            Content::MemberTable => name_of(table).into(),
            Content::MemberId => table.of(ids).get(member),
            Content::MemberCell(cells) => cells[table].map_or("", |cells| cells.get(member as usize)).into(),
        })
    }
}

fn name_of(side: Side) -> &'static str {
    side.pick("left", "right")
}
