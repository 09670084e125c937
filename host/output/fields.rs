//! The columns of the output, and their values in each record.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use super::layout::ShownCells;
use super::scores::ScoreColumn;
use super::shown::Shown;
use super::{Format, Layout, Probabilities, Shape};
use crate::base::chunked::ChunkedStrings;
use crate::base::ids::Side;
use crate::exec::{Inspector, Prepared};
use crate::resolve::{LABEL, Link, Member, Names, Record, Roster, Stack};
use crate::rules::Rules;
use crate::table::{Column, Ids};

/// The job that records come from.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub rules: &'a Rules,
    /// For each table.
    pub ids: &'a [Ids],
    pub prepared: Prepared<'a>,
    /// Empty unless the result has clusters.
    pub roster: &'a Roster,
}

/// What a field holds. A result has fields of one kind, which is that of its records.
#[derive(Clone, Copy)]
enum Content<'a> {
    /// The id, or a cell, of one row of a link.
    Row(Side, Option<&'a ChunkedStrings>),
    /// The first rule that holds for a pair.
    Witness,
    Score(ScoreColumn),
    Probability(&'a Probabilities),
    Member(OfMember<'a>),
}

#[derive(Clone, Copy)]
enum OfMember<'a> {
    ClusterNumber,
    ClusterName(&'a Names),
    Table(Whose),
    Id(Whose),
    /// Of the pair through which it was joined.
    Rule,
    Score,
    /// From each table that has the column.
    Cell([Option<&'a ChunkedStrings>; 2]),
}

/// A member's own row, or the one that it was joined through.
#[derive(Clone, Copy)]
enum Whose {
    Own,
    Witness,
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
    /// If the field keeps its input type, its column in each table. [`Fields::row`] numbers the rows of these in sequence.
    pub typed: Vec<Arc<Column>>,
    /// Whether it is a row number that is to be written as a number.
    is_row_number: bool,
    /// The column that it shows, if it is one of the tables'.
    #[cfg_attr(
        not(feature = "xlsx"),
        allow(dead_code, reason = "only a workbook asks how a cell was stored")
    )]
    shown: Option<&'a Shown>,
}

pub struct Fields<'a> {
    pub source: Source<'a>,
    pub layout: &'a Layout<'a>,
    pub list: Vec<Field<'a>>,
    stack: Stack,
}

impl<'a> Field<'a> {
    fn new(name: impl Into<String>, content: Content<'a>) -> Self {
        Self { name: name.into(), content, typed: Vec::new(), is_row_number: false, shown: None }
    }

    /// The field, for ids that keep their type if the layout asks for that.
    fn of_ids(self, ids: &[Ids], layout: &Layout) -> Self {
        if !layout.typed_ids {
            return self;
        }
        let typed = ids.iter().map(|ids| ids.typed.clone()).collect::<Option<_>>().unwrap_or_default();
        Self { typed, is_row_number: ids.iter().all(|ids| ids.columns.is_empty()), ..self }
    }

    /// Whether some records have nothing there, even in a result that has no gaps.
    #[cfg(feature = "arrow")]
    pub fn is_of_witness(&self) -> bool {
        matches!(
            self.content,
            Content::Member(OfMember::Table(Whose::Witness) | OfMember::Id(Whose::Witness) | OfMember::Rule)
        )
    }

    /// The cells that its texts come from, if they all come from columns.
    pub fn cells(&self) -> Option<Vec<&ChunkedStrings>> {
        match self.content {
            Content::Row(_, cells) => cells.map(|cells| vec![cells]),
            Content::Member(OfMember::Cell([Some(left), Some(right)])) if std::ptr::eq(left, right) => {
                Some(vec![left])
            }
            Content::Member(OfMember::Cell(cells)) => Some(cells.into_iter().flatten().collect()),
            _ => None,
        }
    }

    #[cfg(feature = "arrow")]
    pub fn kind(&self) -> Kind {
        match self.content {
            _ if self.is_row_number => Kind::Integer,
            Content::Score(column) if column.is_number() => Kind::Number,
            Content::Probability(_) | Content::Member(OfMember::Score) => Kind::Number,
            Content::Member(OfMember::ClusterNumber) => Kind::Integer,
            _ => Kind::Text,
        }
    }
}

impl<'a> Fields<'a> {
    pub fn new(source: Source<'a>, layout: &'a Layout<'a>) -> Self {
        let mut list = match layout.shape {
            Shape::Pairs { witness, scores, .. } => of_links(source, layout, witness, scores),
            Shape::Clusters(joining) => of_members(source, layout, joining.witness),
            Shape::Deduplicated(_) => of_table(source, layout),
        };
        // Only a delimited table can keep a header that is empty or repeated.
        if !matches!((layout.shape, layout.format), (Shape::Deduplicated(_), Format::Csv | Format::Tsv)) {
            give_distinct_names(&mut list);
        }
        Self { source, layout, list, stack: Stack::of(source.ids) }
    }

    /// The row that a record's cell or id is from, if it has one.
    #[inline]
    pub fn row(&self, field: &Field<'a>, record: Record) -> Option<u32> {
        let roster = self.source.roster;
        match (field.content, record) {
            (Content::Row(side, _), Record::Link(link)) => link.row(side),
            (Content::Member(content), Record::Member(member)) => match content {
                OfMember::Cell(cells) => Some(roster.filler(member.row, |row| self.cell(cells, row))),
                OfMember::Table(Whose::Witness) | OfMember::Id(Whose::Witness) => {
                    Some(roster.witness(member.row)?.0)
                }
                _ => Some(member.row),
            },
            _ => None,
        }
    }

    /// Whether a record's cell was a number, a date or a truth value in its file, and not text.
    #[cfg(feature = "xlsx")]
    pub fn was_typed(&self, field: &Field<'a>, record: Record) -> bool {
        let Some((shown, row)) = field.shown.zip(self.row(field, record)) else { return false };
        let (side, row) =
            if let Content::Row(side, _) = field.content { (side, row) } else { self.stack.place(row) };
        shown.column(side).is_some_and(|column| column.is_typed(row as usize))
    }

    #[inline]
    fn cell(&self, cells: [Option<&'a ChunkedStrings>; 2], row: u32) -> &'a str {
        let (side, row) = self.stack.place(row);
        cells[side].map_or("", |cells| cells.get(row as usize))
    }

    /// Whether the fields are the two ids and nothing else.
    pub fn are_ids(&self) -> bool {
        matches!(self.list[..], [Field { content: Content::Row(_, None), .. }, _]) && !self.layout.has_gaps()
    }

    pub fn inspector(&self) -> Inspector<'a> {
        Inspector::new(self.source.prepared)
    }

    #[inline]
    pub fn datum(&self, field: &Field<'a>, record: Record, inspector: &mut Inspector) -> Datum<'a> {
        let encoded = self.source.prepared.encoded;
        match (field.content, record) {
            (Content::Row(side, cells), Record::Link(link)) => match (link.row(side), cells) {
                (None, _) => Datum::Absent,
                (Some(row), None) => self.id(field, side, row),
                (Some(row), Some(cells)) => Datum::Text(cells.get(row as usize).into()),
            },
            (Content::Witness, Record::Link(Link::Pair(pair))) => {
                let otherwise = if self.layout.resolution.labels.is_some() { LABEL } else { "" };
                let first = inspector.rules(encoded.encoded_pair(pair)).next();
                Datum::Text(first.map_or(otherwise, |rule| self.source.rules.name(rule)).into())
            }
            (Content::Score(column), Record::Link(Link::Pair(pair))) => {
                column.datum(encoded, encoded.encoded_pair(pair), inspector)
            }
            (Content::Probability(known), Record::Link(Link::Pair(pair))) => known
                .get(&pair)
                .map_or(Datum::Absent, |probability| Datum::Number((probability * 1e4).round() / 1e4)),
            (Content::Member(content), Record::Member(member)) => self.of_member(field, content, member),
            _ => Datum::Absent,
        }
    }

    fn id(&self, field: &Field, side: Side, row: u32) -> Datum<'a> {
        if field.is_row_number {
            Datum::Integer(row + 1)
        } else {
            Datum::Text(side.of(self.source.ids).get(row))
        }
    }

    #[inline]
    fn of_member(&self, field: &Field<'a>, content: OfMember<'a>, member: Member) -> Datum<'a> {
        let Source { rules, roster, .. } = self.source;
        let Some(row) = self.row(field, Record::Member(member)) else { return Datum::Absent };
        let (table, own) = self.stack.place(row);
        let join = || roster.witness(row).map(|(_, join)| join);
        match content {
            OfMember::ClusterNumber => Datum::Integer(member.cluster),
            OfMember::ClusterName(names) => Datum::Text(names.get(member.cluster)),
            OfMember::Table(_) => Datum::Text(name_of(table).into()),
            OfMember::Id(_) => self.id(field, table, own),
            OfMember::Rule => join().map_or(Datum::Absent, |join| {
                Datum::Text(join.rule.map_or(LABEL, |rule| rules.name(rule)).into())
            }),
            OfMember::Score => join().and_then(|join| join.score).map_or(Datum::Absent, Datum::Number),
            OfMember::Cell(cells) => match self.cell(cells, row) {
                "" if self.layout.has_gaps() => Datum::Absent,
                cell => Datum::Text(cell.into()),
            },
        }
    }
}

fn of_links<'a>(source: Source<'a>, layout: &'a Layout, witness: bool, scores: bool) -> Vec<Field<'a>> {
    let id = |side: Side| {
        let field = Field::new(format!("{}_id", name_of(side)), Content::Row(side, None));
        field.of_ids(std::slice::from_ref(side.of(source.ids)), layout)
    };
    let mut list = Vec::from(Side::BOTH.map(id));
    list.extend(layout.probabilities.map(|known| Field::new("probability", Content::Probability(known))));
    list.extend(witness.then(|| Field::new("rule", Content::Witness)));
    for (shown, side) in layout.columns.iter().flat_map(|shown| Side::BOTH.map(|side| (shown, side))) {
        let name = format!(
            "{}_{}",
            name_of(side),
            if shown.column.name == "id" { "cell_id" } else { &shown.column.name }
        );
        let field =
            |cells| Field { shown: Some(shown.column), ..Field::new(name, Content::Row(side, Some(cells))) };
        list.extend(shown.of(side).map(field));
    }
    let scores = scores.then(|| ScoreColumn::all(&source.prepared.encoded.bound));
    for (name, column) in scores.into_iter().flatten() {
        if list.iter().all(|field| field.name != name) {
            list.push(Field::new(name, Content::Score(column)));
        }
    }
    list
}

fn of_members<'a>(source: Source<'a>, layout: &'a Layout, witness: bool) -> Vec<Field<'a>> {
    let mut list = vec![cluster_id(source)];
    let member = |name: String, content| Field::new(name, Content::Member(content));
    for (prefix, whose) in
        [("", Whose::Own)].into_iter().chain(witness.then_some(("through_", Whose::Witness)))
    {
        list.extend(
            (source.ids.len() == 2).then(|| member(format!("{prefix}table"), OfMember::Table(whose))),
        );
        list.push(member(format!("{prefix}id"), OfMember::Id(whose)).of_ids(source.ids, layout));
    }
    if witness {
        list.extend([member("rule".into(), OfMember::Rule), member("score".into(), OfMember::Score)]);
    }
    let taken = Vec::from_iter(list.iter().map(|field| field.name.clone()).chain(["table".to_owned()]));
    list.extend(layout.columns.iter().map(|shown| cells_of_members(shown, &taken)));
    list
}

/// With an earlier result, each row starts with its cluster's id.
fn of_table<'a>(source: Source<'a>, layout: &'a Layout) -> Vec<Field<'a>> {
    let mut list = Vec::from_iter(layout.resolution.previous.is_some().then(|| cluster_id(source)));
    let taken = Vec::from_iter(list.iter().map(|field| field.name.clone()));
    list.extend(
        layout
            .columns
            .iter()
            .map(|shown| Field { typed: shown.column.typed(), ..cells_of_members(shown, &taken) }),
    );
    list
}

fn cluster_id<'a>(source: Source<'a>) -> Field<'a> {
    let content = source.roster.names.as_deref().map_or(OfMember::ClusterNumber, OfMember::ClusterName);
    Field::new("cluster_id", Content::Member(content))
}

/// A column whose name is `taken` is called `cell_` and that name.
fn cells_of_members<'a>(shown: &'a ShownCells, taken: &[String]) -> Field<'a> {
    let name = &shown.column.name;
    let name = if taken.contains(name) { format!("cell_{name}") } else { name.clone() };
    let content = Content::Member(OfMember::Cell(Side::BOTH.map(|side| shown.of(side))));
    Field { shown: Some(shown.column), ..Field::new(name, content) }
}

/// Calls a field with no name `column3` by its place, and a second `phone` `phone_2`.
fn give_distinct_names(fields: &mut [Field]) {
    let mut taken = HashSet::<String>::from_iter(fields.iter().map(|field| field.name.clone()));
    let mut seen = HashSet::new();
    for (place, field) in (1..).zip(fields) {
        if field.name.is_empty() || !seen.insert(field.name.clone()) {
            let stem = if field.name.is_empty() { format!("column{place}") } else { field.name.clone() };
            let mut names = [stem.clone()].into_iter().chain((2..).map(|count| format!("{stem}_{count}")));
            field.name = names.find(|name| taken.insert(name.clone())).unwrap_or_default();
        }
    }
}

fn name_of(side: Side) -> &'static str {
    side.pick("left", "right")
}
