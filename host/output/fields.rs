//! The columns of the output, and their values. A record is a [`Pair`]: two rows, or for clusters
//! a cluster's number and a row counted through both tables.

use std::borrow::Cow;
use std::sync::Arc;

use hyperblocker_kernels::plan::Operand;

use super::{Format, NO_ROW, Output};
use crate::base::ids::{Pair, PredicateId, Side};
use crate::base::strings::Strings;
use crate::exec::{Inspector, Prepared};
use crate::rules::Rules;
use crate::rules::ast::{Test, Type};
use crate::table::{Column, Ids};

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
    Entity,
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
    Number(f64),
    /// A missing number or cell, or a field of the row that an unmatched one lacks.
    Absent,
}

pub struct Field<'a> {
    pub name: String,
    content: Content<'a>,
    /// If it is to keep its type, its column in each table that [`Self::row`] counts through.
    pub typed: Vec<Arc<Column>>,
    /// Whether it is a row number that is to be written as a number.
    is_row_number: bool,
}

pub struct Fields<'a> {
    pub source: Source<'a>,
    pub output: &'a Output,
    pub list: Vec<Field<'a>>,
}

impl Field<'_> {
    /// The row that a record's cell or id is from, if it has one.
    pub fn row(&self, record: Pair) -> Option<u32> {
        match self.content {
            Content::Id(side) | Content::Cell(side, _) => Some(record.row(side)).filter(|&row| row != NO_ROW),
            _ => Some(record.right),
        }
    }

    /// The cells that its texts come from, if they all come from columns.
    pub fn cells(&self) -> Option<Vec<&Strings>> {
        match self.content {
            Content::Cell(_, cells) => Some(vec![cells]),
            Content::MemberCell([Some(left), Some(right)]) if std::ptr::eq(left, right) => Some(vec![left]),
            Content::MemberCell(cells) => Some(cells.into_iter().flatten().collect()),
            _ => None,
        }
    }

    #[cfg(feature = "arrow")]
    pub fn kind(&self) -> Kind {
        match self.content {
            _ if self.is_row_number => Kind::Integer,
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
                let own = match content {
                    Content::Id(side) if output.typed_ids => std::slice::from_ref(side.of(ids)),
                    Content::MemberId if output.typed_ids => ids,
                    _ => &[],
                };
                let typed =
                    own.iter().map(|ids| ids.typed.clone()).collect::<Option<_>>().unwrap_or_default();
                let is_row_number = !own.is_empty() && own.iter().all(|ids| ids.columns.is_empty());
                list.push(Field { name, content, typed, is_row_number });
            }
        };
        if output.dedupe {
            let field = |(place, column): (usize, &'a super::Shown)| {
                let needs_name =
                    column.name.is_empty() && !matches!(output.format, Format::Csv | Format::Tsv);
                let cells = Side::BOTH.map(|side| side.of(&column.tables).as_ref().map(|(_, cells)| cells));
                let name = if needs_name { format!("column{place}") } else { column.name.clone() };
                Field {
                    name,
                    content: Content::MemberCell(cells),
                    typed: column.typed.clone(),
                    is_row_number: false,
                }
            };
            return Self { source, output, list: (1..).zip(&output.columns).map(field).collect() };
        }
        if output.clusters {
            add(
                "cluster_id".into(),
                if output.entities.is_some() { Content::Entity } else { Content::Cluster },
            );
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
        matches!(self.list[..], [Field { content: Content::Id(_), .. }, _]) && self.output.unmatched.is_none()
    }

    pub fn inspector(&self) -> Inspector<'a> {
        Inspector::new(self.source.prepared)
    }

    #[inline]
    pub fn datum(&self, field: &Field<'a>, record: Pair, inspector: &mut Inspector) -> Datum<'a> {
        let Source { rules, ids, prepared } = self.source;
        let encoded = || prepared.encoded.encoded_pair(record);
        let (table, member) = match record.right.checked_sub(ids[0].rows as u32) {
            Some(row) => (Side::Right, row),
            None => (Side::Left, record.right),
        };
        let number = |number: Option<f64>| number.map_or(Datum::Absent, Datum::Number);
        Datum::Text(match field.content {
            Content::Id(side) | Content::Cell(side, _) if record.row(side) == NO_ROW => return Datum::Absent,
            Content::Witness | Content::Score(_) | Content::Value(..)
                if record.left == NO_ROW || record.right == NO_ROW =>
            {
                return Datum::Absent;
            }
            Content::Id(side) if field.is_row_number => return Datum::Integer(record.row(side) + 1),
            Content::MemberId if field.is_row_number => return Datum::Integer(member + 1),
            Content::Entity => {
                self.output.entities.as_ref().map(|entities| entities.name(record.left)).unwrap_or_default()
            }
            Content::Score(predicate) => return number(inspector.score(predicate, encoded())),
            Content::Value(operand, is_number) => {
                match prepared.encoded.text(operand, encoded().row(operand.side)) {
                    text if is_number => return number(text.parse().ok()),
                    text => text,
                }
            }
            Content::Cluster => return Datum::Integer(record.left),
            Content::Id(side) => side.of(ids).get(record.row(side)),
            Content::Cell(side, cells) => cells.get(record.row(side) as usize).into(),
            Content::Witness => inspector.rules(encoded()).next().map_or("", |rule| rules.name(rule)).into(),
            Content::MemberTable => name_of(table).into(),
            Content::MemberId => table.of(ids).get(member),
            Content::MemberCell(cells) => match cells[table].map_or("", |cells| cells.get(member as usize)) {
                "" if self.output.dedupe => return Datum::Absent,
                cell => cell.into(),
            },
        })
    }
}

fn name_of(side: Side) -> &'static str {
    side.pick("left", "right")
}
