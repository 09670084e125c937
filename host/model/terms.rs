//! The terms of the sum. Each compares one field, by a ladder of levels from the closest agreement down.

use std::collections::BTreeSet;

use super::columns::{self, ColumnProfile};
use super::fields::{Field, Kind, Role};
use crate::base::ids::Side;
use crate::profile::is_placeholder;
use crate::rules::ast::is_name_char;
use crate::values::text;

/// A field with more characters than this in all is not cut into 3-grams, which would take too long.
const MOST_GRAMMED: f64 = 1e7;
/// Numbers and model codes are terms of their own in a field where so many cells have them.
const WITH_NUMBERS: f64 = 0.2;
const WITH_CODES: f64 = 0.3;

/// The functions that terms are written with, each with its definition.
pub const FUNCTIONS: [(&str, &str); 3] = [
    ("plain", "alnum(fold(x))"),
    ("grams", "qgrams(alnum(fold(x)), 3)"),
    ("codes", r"replace(replace(fold(x), '[-/]', ''), '\b\w{1,3}\b|\b\pL+\b|\b\d+\b', '')"),
];

/// What a term is about.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Subject {
    Field(Kind),
    /// The numbers, or the model codes, within a text.
    Detail,
    /// All the text of a row. It repeats what the fields say, but does not depend on their being paired rightly.
    Row,
    /// Whether the pair is first for one of its rows, by that text.
    Place,
}

/// An equality or a measure, of two operands.
#[derive(Clone, PartialEq)]
pub struct Comparison {
    /// `None` for an equality.
    pub measure: Option<&'static str>,
    pub operands: [String; 2],
}

#[derive(Clone)]
pub struct Level {
    pub comparison: Comparison,
    pub threshold: f64,
    /// How far two values agree at this level, from 0 to 1.
    pub agreement: f64,
}

/// A pair's level is the first that holds. The next two numbers stand for none of them, and for a missing value.
#[derive(Clone)]
pub struct Term {
    pub name: String,
    pub subject: Subject,
    pub role: Role,
    /// The field, as a summary names it.
    pub shown: String,
    /// The mean characters and words of the field's values.
    pub length: f64,
    pub words: f64,
    pub levels: Vec<Level>,
}

impl Comparison {
    /// Whether a lower score is a closer pair.
    pub fn falls(&self) -> bool {
        matches!(
            self.measure,
            Some("levenshtein" | "difference" | "relative_difference" | "distance_km" | "rank")
        )
    }

    pub fn condition(&self, threshold: f64) -> String {
        let [x, y] = &self.operands;
        match self.measure {
            None => format!("{x} = {y}"),
            Some(measure) => {
                format!("{measure}({x}, {y}) {} {threshold}", if self.falls() { "<=" } else { ">=" })
            }
        }
    }
}

impl Level {
    pub fn condition(&self) -> String {
        self.comparison.condition(self.threshold)
    }

    pub fn holds(&self, score: f32) -> bool {
        let excess = f64::from(score) - self.threshold;
        if self.comparison.falls() { excess <= 1e-6 } else { excess >= -1e-6 }
    }
}

impl Term {
    pub fn otherwise(&self) -> usize {
        self.levels.len()
    }

    pub fn missing(&self) -> usize {
        self.levels.len() + 1
    }

    /// 0 where no level holds.
    pub fn agreement(&self, level: usize) -> f64 {
        self.levels.get(level).map_or(0.0, |level| level.agreement)
    }

    /// The comparison of its first level, if that is an equality. It counts for more the rarer the value is.
    pub fn equality(&self) -> Option<&Comparison> {
        Some(&self.levels[0].comparison).filter(|comparison| comparison.measure.is_none())
    }

    /// A term of the whole row, whose levels are these thresholds.
    pub fn of_row(name: &str, subject: Subject, comparison: &Comparison, thresholds: &[f64]) -> Self {
        let level =
            |&threshold: &f64| Level { comparison: comparison.clone(), threshold, agreement: threshold };
        let levels = thresholds.iter().map(level).collect();
        Self {
            name: name.to_owned(),
            subject,
            role: Role::Other,
            shown: String::new(),
            length: 0.0,
            words: 0.0,
            levels,
        }
    }
}

/// The tenths from 0.9 down.
pub const TENTHS: [f64; 9] = [0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1];

/// Makes terms, and gathers the definitions that they need.
pub struct Terms {
    /// Lines of `let`.
    pub definitions: String,
    pub list: Vec<Term>,
    /// The rows of all tables.
    rows: usize,
    names: BTreeSet<String>,
}

impl Terms {
    pub fn new(rows: usize) -> Self {
        let definitions = FUNCTIONS.iter().map(|(name, body)| format!("let {name}(x) = {body}\n")).collect();
        Self { definitions, list: Vec::new(), rows, names: BTreeSet::from(["row".to_owned()]) }
    }

    /// Defines `NAME_t` and `NAME_s`, unless the operands are short enough to repeat.
    pub fn define(&mut self, name: &str, operands: [String; 2]) -> [String; 2] {
        if operands.iter().all(|operand| !operand.contains('(')) {
            return operands;
        }
        Side::BOTH.map(|side| {
            let own = format!("{name}_{}", side.pick('t', 's'));
            self.definitions += &format!("let {own} = {}\n", operands[side]);
            own
        })
    }

    /// Adds the terms of a field. `can_run` says whether the cells allow a condition on dates, numbers or vectors.
    pub fn add(&mut self, field: &Field, can_run: &dyn Fn(&str) -> bool) {
        let name = self.name_for(if field.kind == Kind::Place { "place" } else { &field.columns[0][0].name });
        let operands = Side::BOTH.map(|side| operand(field, side));
        let trial = ladder(field, field.kind, &operands, self.rows);
        let is_typed = !matches!(field.kind, Kind::Word | Kind::Text | Kind::Description | Kind::Code);
        let kind = match field.kind {
            kind if !is_typed || can_run(&trial[0].condition()) => kind,
            Kind::Place | Kind::Vector => return,
            _ => Kind::Word,
        };
        let operands = self.define(&name, operands);
        let term = Term {
            name: format!("{name}_weight"),
            subject: Subject::Field(kind),
            role: field.role(),
            shown: field.shown(),
            length: field.length(),
            words: field.words(),
            levels: ladder(field, kind, &operands, self.rows),
        };
        self.list.push(term.clone());
        let is_code = |word: &str| {
            word.len() > 3 && word.contains(char::is_numeric) && word.contains(char::is_alphabetic)
        };
        let has_code = |cell: &str| text::words(&cell.replace(['-', '/'], "")).any(is_code);
        let details = [
            ("numbers", field.share(|cell| cell.contains(char::is_numeric)) > WITH_NUMBERS),
            ("codes", field.share(has_code) > WITH_CODES),
        ];
        for (function, _) in details
            .into_iter()
            .filter(|detail| detail.1 && kind == Kind::Text && is_grammed(field, self.rows))
        {
            let form = format!("{function}(#)");
            let levels =
                levels(&operands, &[(Some("jaccard"), &form, &[(1.0, 1.0), (0.5, 0.8), (0.01, 0.4)])]);
            self.list.push(Term {
                name: format!("{name}_{function}_weight"),
                subject: Subject::Detail,
                levels,
                ..term.clone()
            });
        }
    }

    /// A name that rules allow, and that no other field has.
    fn name_for(&mut self, header: &str) -> String {
        let mut name =
            header.trim_matches(|c| !is_name_char(c)).to_lowercase().replace(|c| !is_name_char(c), "_");
        if !name.starts_with(char::is_alphabetic) {
            name.insert_str(0, "column_");
        }
        while name.ends_with("_numbers") || name.ends_with("_codes") || !self.names.insert(name.clone()) {
            name += "_2";
        }
        name
    }
}

fn is_grammed(field: &Field, rows: usize) -> bool {
    field.length() * (rows as f64) < MOST_GRAMMED
}

/// A field's value in one row, without placeholders or markup.
fn operand(field: &Field, side: Side) -> String {
    // A price of 0, or a place at 0, 0, is how many tables say that it is unknown.
    let lacks_zero = matches!(field.kind, Kind::Amount | Kind::Place);
    let cell = |column: &&ColumnProfile| {
        let cell = columns::joined(side.pick('t', 's'), &[column]);
        let is_zero =
            |cell: &str| lacks_zero && cell.starts_with('0') && cell.trim_matches(['0', '.', ',']).is_empty();
        let tokens = column.cells.iter().filter(|cell| is_placeholder(cell) || is_zero(cell));
        let tokens = BTreeSet::from_iter(tokens.map(|cell| regex::escape(&cell.to_lowercase())));
        match tokens.is_empty() || matches!(field.kind, Kind::List | Kind::Vector) {
            true => cell,
            false => format!("replace({cell}, '^({})$', '')", Vec::from_iter(tokens).join("|")),
        }
    };
    let cells = Vec::from_iter(field.columns[side].iter().map(cell));
    let joined = match field.kind {
        Kind::Place => format!("point({})", cells.join(", ")),
        _ if cells.len() == 1 => cells.concat(),
        _ => format!("concat({})", cells.join(", ")),
    };
    let is_prose = matches!(field.kind, Kind::Word | Kind::Text | Kind::Description);
    if is_prose && field.has_markup() { format!("strip_html({joined})") } else { joined }
}

/// A measure, the form of its operands with `#` for the value, and its thresholds with their agreements.
type Rungs<'a> = (Option<&'static str>, &'a str, &'a [(f64, f64)]);

fn levels(operands: &[String; 2], ladder: &[Rungs]) -> Vec<Level> {
    let of_measure = |&(measure, form, rungs): &Rungs| {
        let comparison =
            Comparison { measure, operands: operands.each_ref().map(|operand| form.replace('#', operand)) };
        Vec::from_iter(rungs.iter().map(|&(threshold, agreement)| Level {
            comparison: comparison.clone(),
            threshold,
            agreement,
        }))
    };
    ladder.iter().flat_map(of_measure).collect()
}

fn ladder(field: &Field, kind: Kind, operands: &[String; 2], rows: usize) -> Vec<Level> {
    let length = field.length();
    let equal = |form| (None, form, &[(1.0, 1.0)][..]);
    let tenths = TENTHS.map(|tenth| (tenth, tenth));
    // In a short value, a typing error cannot be told from another value.
    let edits = &[(1.0, 0.8), (2.0, 0.5)][..usize::from(length > 4.5) + usize::from(length > 7.5)];
    let is_phone = field.share(|cell| cell.starts_with('+')) > 0.0 && length > 9.0;
    let code = match () {
        () if field.share(|cell| cell.contains(char::is_alphabetic)) > 0.3 => "plain(#)",
        // The last nine digits are the same with a country code and without.
        () if is_phone => "suffix(digits(#), 9)",
        () => "digits(#)",
    };
    let ladder: &[Rungs] = match kind {
        Kind::Word if length <= 3.0 => &[equal("plain(#)")],
        Kind::Word => &[
            equal("plain(#)"),
            (Some("levenshtein"), "plain(#)", &[(1.0, 0.85)]),
            (Some("edit_similarity"), "plain(#)", &[(0.7, 0.7)]),
            (Some("jaro_winkler"), "plain(#)", &[(0.85, 0.5), (0.75, 0.3)]),
        ],
        Kind::Text if length < 40.0 && !is_grammed(field, rows) => &[
            equal("plain(#)"),
            (Some("edit_similarity"), "plain(#)", &[(0.9, 0.93), (0.8, 0.75), (0.7, 0.55), (0.6, 0.35)]),
        ],
        Kind::Text if !is_grammed(field, rows) => &[equal("plain(#)"), (Some("tfidf"), "fold(#)", &tenths)],
        Kind::Text if length < 30.0 => &[
            equal("plain(#)"),
            (Some("edit_similarity"), "plain(#)", &[(0.85, 0.93)]),
            (Some("tfidf"), "grams(#)", &tenths),
        ],
        Kind::Text => &[equal("plain(#)"), (Some("tfidf"), "grams(#)", &tenths)],
        Kind::Description => {
            &[(Some("tfidf"), "#", &[0.9, 0.6, 0.4, 0.25, 0.15, 0.07].map(|least| (least, least)))]
        }
        Kind::Code => &[equal(code), (Some("levenshtein"), code, edits)],
        Kind::Amount => &[
            equal("number(#)"),
            (Some("relative_difference"), "number(#)", &[(0.05, 0.8), (0.15, 0.6), (0.3, 0.4), (0.5, 0.2)]),
        ],
        Kind::Date => &[equal("date(#)"), (Some("levenshtein"), "digits(#)", &edits[..edits.len().min(1)])],
        Kind::Instant => {
            &[(Some("difference"), "timestamp(#)", &[(60.0, 1.0), (3600.0, 0.7), (86400.0, 0.4)])]
        }
        Kind::List => &[(Some("jaccard"), "items(#)", &[(1.0, 1.0), (0.5, 0.8), (0.25, 0.6), (0.01, 0.4)])],
        Kind::Vector => &[(
            Some("cosine"),
            "vector(#)",
            &[(0.98, 1.0), (0.95, 0.9), (0.9, 0.8), (0.85, 0.65), (0.8, 0.5), (0.7, 0.35), (0.6, 0.2)],
        )],
        Kind::Place => &[(Some("distance_km"), "#", &[(0.03, 1.0), (0.3, 0.8), (3.0, 0.5), (30.0, 0.2)])],
    };
    levels(operands, ladder)
}
