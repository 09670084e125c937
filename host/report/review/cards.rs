//! One cluster on the page: its rows with their differences marked, and its joins with their evidence and their buttons.

use foldhash::HashSet;

use super::cases::Case;
use super::evidence::{Evidence, percent};
use super::{Review, charts, shortened};
use crate::base::chunked::ChunkedStrings;
use crate::base::error::Result;
use crate::base::ids::Side;
use crate::base::message::counted;
use crate::report::html::{as_data, element, escaped};
use crate::resolve::{Join, LABEL, Stack};

const COLUMNS: usize = 20;
const CELL_CHARACTERS: usize = 160;
/// A sum of more terms has no waterfall.
const MOST_TERMS: usize = 60;

pub struct Cards<'a> {
    review: &'a Review<'a>,
    evidence: Option<&'a Evidence<'a>>,
    /// Each column's name, and its cells in each table that has it.
    columns: Vec<(&'a str, [Option<ChunkedStrings>; 2])>,
    /// The columns that there was no room for.
    pub left_out: usize,
}

impl<'a> Cards<'a> {
    pub fn new(review: &'a Review<'a>, evidence: Option<&'a Evidence<'a>>) -> Result<Self> {
        let mut places = Vec::<(&str, [Option<usize>; 2])>::new();
        for (side, (table, ids)) in review.tables.iter().zip(review.ids).enumerate() {
            for (index, name) in
                table.headers().iter().enumerate().filter(|(index, _)| !ids.columns.contains(index))
            {
                let at = places
                    .iter()
                    .position(|(other, indexes)| other.eq_ignore_ascii_case(name) && indexes[side].is_none());
                let at = at.unwrap_or(places.len());
                places.resize(places.len().max(at + 1), (name, [None; 2]));
                places[at].1[side] = Some(index);
            }
        }
        // The columns that were compared come first.
        let compared = review.rules.columns().unwrap_or_default();
        places.sort_by_key(|(name, _)| !compared.iter().any(|other| other.eq_ignore_ascii_case(name)));
        let left_out = places.len().saturating_sub(COLUMNS);
        places.truncate(COLUMNS);
        let mut columns = Vec::new();
        for (name, indexes) in places {
            let [left, right] = Side::BOTH
                .map(|side| indexes[side].map(|index| side.of(review.tables).column(index)).transpose());
            columns.push((name, [left?, right?].map(|column| Some(ChunkedStrings::new(column?.texts())))));
        }
        Ok(Self { review, evidence, columns, left_out })
    }

    pub fn of(&self, case: &Case) -> String {
        let title = match (self.review.is_link(), case.all_rows) {
            (true, 2) => String::new(),
            (true, rows) => element("h3", &counted(rows as u64, "row")),
            (false, rows) => element("h3", &format!("A cluster of {}", counted(rows as u64, "row"))),
        };
        let mut card = format!("<section>{title}{}", self.rows(case));
        card.extend(case.joins.iter().map(|join| self.join(join)));
        let hidden =
            [(case.all_rows - case.rows.len(), "more row"), (case.all_joins - case.joins.len(), "more pair")];
        let hidden = Vec::from_iter(
            hidden.iter().filter(|one| one.0 > 0).map(|&(count, thing)| counted(count as u64, thing)),
        );
        if !hidden.is_empty() {
            card += &format!(
                "<p class=quiet>Not shown: {}. No pair among those is weaker.</p>",
                hidden.join(" and ")
            );
        }
        card + "</section>\n"
    }

    fn name(&self, row: u32) -> String {
        let (side, row) = Stack::of(self.review.ids).place(row);
        let table = if self.review.is_link() { side.pick("left ", "right ") } else { "" };
        escaped(&format!("{table}{}", shortened(&side.of(self.review.ids).get(row), 40)))
    }

    /// In the first row a word is marked if no other row has it, and in the others if the first lacks it.
    fn rows(&self, case: &Case) -> String {
        let cells = Vec::from_iter(case.rows.iter().map(|&row| {
            let (side, row) = Stack::of(self.review.ids).place(row);
            Vec::from_iter(
                self.columns
                    .iter()
                    .map(|(_, cells)| cells[side].as_ref().map_or("", |cells| cells.get(row as usize))),
            )
        }));
        let words = |rows: &[Vec<&str>]| {
            HashSet::from_iter(rows.iter().flatten().flat_map(|cell| pieces(cell)).map(str::to_lowercase))
        };
        let [of_first, of_others] = [&cells[..1], &cells[1..]].map(words);
        let is_shown =
            Vec::from_iter((0..self.columns.len()).map(|at| cells.iter().any(|row| !row[at].is_empty())));
        let mut table = "<div><table><tr><th>id</th>".to_owned();
        let headers = self.columns.iter().zip(&is_shown).filter(|(_, is_shown)| **is_shown);
        table.extend(headers.map(|((name, _), _)| format!("<th>{}</th>", escaped(&shortened(name, 40)))));
        for (at, (&row, cells)) in case.rows.iter().zip(&cells).enumerate() {
            let (class, end) =
                if at == 0 && !self.review.is_link() { (" class=kept", " (kept)") } else { ("", "") };
            table += &format!("<tr{class}><td class=id>{}{end}</td>", self.name(row));
            let known = if at == 0 { &of_others } else { &of_first };
            let shown = cells.iter().zip(&is_shown).filter(|(_, is_shown)| **is_shown);
            table.extend(
                shown.map(|(cell, _)| {
                    format!("<td>{}</td>", marked(&shortened(cell, CELL_CHARACTERS), known))
                }),
            );
        }
        table + "</table></div>"
    }

    fn join(&self, join: &Join) -> String {
        let [left, right] = Stack::of(self.review.ids).rows(join.pair).map(|row| self.name(row));
        let steps = self.evidence.map(|evidence| (evidence.constant, evidence.steps(join.pair)));
        let strength = match (join.rule, &steps, join.score) {
            (None, ..) => format!("joined by a {LABEL}"),
            (_, Some((constant, steps)), _) => {
                format!("probability {}", percent(constant + steps.iter().map(|step| step.2).sum::<f64>()))
            }
            (Some(rule), _, score) => {
                let score =
                    score.map_or(String::new(), |score| format!(", score {}", (score * 1e3).round() / 1e3));
                format!("rule {}{score}", escaped(self.review.rules.name(rule)))
            }
        };
        let line = format!("<b>{left}</b> and <b>{right}</b>: {strength}");
        let told = match steps.filter(|(_, steps)| steps.len() <= MOST_TERMS) {
            Some((constant, steps)) => {
                format!("<details><summary>{line}</summary>{}</details>", charts::waterfall(constant, &steps))
            }
            None => format!("<div>{line}</div>"),
        };
        format!(
            r#"<div class=join>{told}<span data-pair="{}"><button value=1 aria-pressed=false>Same</button><button value=0 aria-pressed=false>Different</button></span></div>"#,
            as_data(&self.review.line(join.pair))
        )
    }
}

/// A text's words, and what lies between them, in order.
fn pieces(text: &str) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        let is_word = rest.chars().next()?.is_alphanumeric();
        let piece;
        (piece, rest) =
            rest.split_at(rest.find(|c: char| c.is_alphanumeric() != is_word).unwrap_or(rest.len()));
        Some(piece)
    })
}

/// A cell, with each word marked that is not `known`.
fn marked(cell: &str, known: &HashSet<String>) -> String {
    let piece = |piece: &str| match piece.starts_with(char::is_alphanumeric)
        && !known.contains(&piece.to_lowercase())
    {
        true => format!("<mark>{}</mark>", escaped(piece)),
        false => escaped(piece),
    };
    String::from_iter(pieces(cell).map(piece)).replace("</mark> <mark>", " ")
}
