//! Decides which columns to compare with which, by their content, and what to join into one text.

use foldhash::{HashMap, HashSet};

use super::identifiers;
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, Side};
use crate::base::message::listed;
use crate::base::parallel;
use crate::base::random::sample_rows;
use crate::base::strings::Strings;
use crate::profile::Stated;
use crate::rules::ast::spelt;
use crate::table::{Ids, Table};
use crate::values::cell::Nulls;
use crate::values::{date, number, text, vector};

const SAMPLE: usize = 400;
/// The most pairs of columns that are searched.
const MOST_PAIRS: usize = 10;
/// A cell is judged by this many characters.
const HEAD: u32 = 300;
const TITLE_WORDS: f64 = 5.0;
const TITLE_SHARE: f64 = 2.0 / 3.0;
/// The mean characters of a column of names or titles. A longer one holds descriptions.
pub const TITLE_LENGTH: std::ops::Range<f64> = 20.0..120.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Text,
    /// Text that is mostly digits, such as a telephone number.
    Code,
    Number,
    Date,
    /// A date with a time of day.
    Instant,
    Vector,
    List,
    /// A latitude and a longitude.
    Place,
}

/// A text of `t` and one of `s` that are worth comparing, as the rule language spells them.
pub struct Operands {
    pub texts: [String; 2],
    pub content: Content,
    /// The mean number of characters.
    pub length: f64,
    /// The mean number of words.
    pub words: f64,
    pub is_joined: bool,
    /// Whether it is one column, whose cells have [`TITLE_WORDS`] words or more and [`TITLE_SHARE`] of the text of a row's short cells.
    pub is_title: bool,
}

struct ColumnProfile {
    name: String,
    content: Content,
    length: f64,
    words: f64,
    /// The grams of the cells in the sampled matches, or of sampled rows.
    grams: Vec<HashSet<String>>,
}

/// The columns of each table that rules may read: those that have a name, and are no id under any name.
pub fn usable(tables: &[Table], ids: &[Ids], notes: &mut Vec<String>) -> Result<Vec<Vec<usize>>> {
    let of_table = |(at, (table, ids)): (usize, (&Table, &Ids))| {
        let is_repeated = |name: &str| !name.is_empty() && table.columns_named(name).len() > 1;
        notes.extend(table.headers().iter().find(|name| is_repeated(name)).map(|name| {
            format!(
                "{}: rules leave out the columns that share a name, such as {}; rename one to use them",
                table.name(),
                listed([&name[..]])
            )
        }));
        let is_named = |&(index, name): &(usize, &String)| {
            !name.is_empty()
                && !is_repeated(name)
                && !name.contains(['\n', '\r'])
                && !ids.columns.contains(&index)
        };
        let verdicts =
            parallel::try_map(table.headers().iter().enumerate().filter(is_named), |(index, name)| {
                let cells = table.column(index)?.joined();
                let other = tables.get(1 - at).and_then(|other| other.column(other.find(name).ok()?).ok());
                let is_shared =
                    || other.is_some_and(|other| identifiers::are_shared(&cells, &other.joined()));
                Ok::<_, Error>((
                    index,
                    identifiers::counts_rows(&cells)
                        || (identifiers::is_own_id(name, &cells) && !is_shared()),
                ))
            })?;
        let left_out = Vec::from_iter(
            verdicts.iter().filter(|verdict| verdict.1).map(|verdict| &table.headers()[verdict.0][..]),
        );
        notes.extend((!left_out.is_empty()).then(|| {
            format!("{}: rules leave out {}, which only identifies rows", table.name(), listed(left_out))
        }));
        Ok(verdicts.into_iter().filter(|verdict| !verdict.1).map(|verdict| verdict.0).collect())
    };
    tables.iter().zip(ids).enumerate().map(of_table).collect()
}

/// The operands to search, the most telling first.
pub fn operands(
    tables: &[Table],
    usable: &[Vec<usize>],
    matches: &[Pair],
    stated: &Stated,
) -> Result<Vec<Operands>> {
    let matches: Vec<Pair> = matches.iter().copied().take(SAMPLE).collect();
    let profiles = |side: Side| {
        let at = side.table(tables.len());
        let rows = match matches.is_empty() {
            true => sample_rows(tables[at].rows(), SAMPLE, 0),
            false => matches.iter().map(|pair| pair.row(side)).collect(),
        };
        columns(&tables[at], &usable[at], &rows, stated)
    };
    let (left, right) = (profiles(Side::Left)?, profiles(Side::Right)?);
    let comparable = |&(l, r): &(usize, usize)| {
        (tables.len() == 2 || l == r)
            && (left[l].content == Content::Vector) == (right[r].content == Content::Vector)
    };
    let all: Vec<_> =
        (0..left.len()).flat_map(|l| (0..right.len()).map(move |r| (l, r))).filter(comparable).collect();
    let affinity = |&(l, r): &(usize, usize)| {
        let (a, b) = (&left[l], &right[r]);
        let by_content = if matches.is_empty() { likeness(a, b) } else { agreement(a, b) };
        let is_namesake = a.name.to_lowercase() == b.name.to_lowercase() && a.length * b.length > 0.0;
        (
            by_content + if is_namesake { 0.1 } else { 0.0 } + f64::from(a.content == Content::Vector) * 0.1,
            l,
            r,
        )
    };
    let mut ranked: Vec<(f64, usize, usize)> =
        parallel::map(&all, affinity).into_iter().filter(|pair| pair.0 > 0.105).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    // A pair counts if it is the best for one of its columns, and is `matched` if it is so for both.
    let (mut chosen, mut matched) = (Vec::<(usize, usize)>::new(), Vec::new());
    for (_, l, r) in ranked {
        let free = [chosen.iter().all(|pair| pair.0 != l), chosen.iter().all(|pair| pair.1 != r)];
        let is_unmatched = matched.iter().all(|&(a, b)| a != l && b != r);
        if chosen.len() < MOST_PAIRS && (is_unmatched || free.contains(&true)) {
            chosen.push((l, r));
            matched.extend(is_unmatched.then_some((l, r)));
        }
    }
    let is_text = |&(l, _): &(usize, usize)| left[l].content != Content::Vector;
    let texts = |pairs: &[(usize, usize)]| pairs.iter().copied().filter(is_text).collect::<Vec<_>>();
    let (mut matched, mut every) = (texts(&matched), texts(&chosen));
    // With no matches to say otherwise, a description is not joined to a title, whose few tokens it would drown.
    let length = |&(l, r): &(usize, usize)| left[l].length.max(right[r].length);
    if let Some(longest) = matched
        .first()
        .filter(|first| matches.is_empty() && length(first) >= TITLE_LENGTH.start)
        .map(|first| TITLE_LENGTH.end.max(2.0 * length(first)))
    {
        [&mut matched, &mut every].into_iter().for_each(|pairs| pairs.retain(|pair| length(pair) <= longest));
    }
    // Longer texts, such as names and titles, go first. A year agrees as often, but tells little.
    matched.sort_by_key(|&(l, _)| left[l].length < 6.0);
    let is_short = |pair: &(usize, usize)| length(pair) < 100.0;
    let row_length: f64 = matched
        .iter()
        .filter(|pair| is_short(pair))
        .map(|&(l, r)| left[l].length.midpoint(right[r].length))
        .sum();
    let mut groups: Vec<Vec<(usize, usize)>> = chosen.iter().map(|&pair| vec![pair]).collect();
    groups.extend(matched.iter().skip(1).take(3).map(|&other| vec![matched[0], other]));
    groups.extend([
        matched.iter().copied().take(3).collect(),
        matched.iter().copied().filter(is_short).collect(),
        matched,
        every,
    ]);
    let (mut operands, mut seen) = (Vec::new(), HashSet::default());
    for group in groups.iter().filter(|group| !group.is_empty()) {
        let sides = [
            distinct(group.iter().map(|pair| pair.0), &left),
            distinct(group.iter().map(|pair| pair.1), &right),
        ];
        let texts = [joined('t', &sides[0]), joined('s', &sides[1])];
        let is_plain = group.len() == 1 && sides[0][0].content == sides[1][0].content;
        if seen.insert(texts.clone()) {
            let length = sides.iter().flatten().map(|column| column.length).sum::<f64>() / 2.0;
            let are_days = group.len() == 1
                && sides.iter().all(|side| matches!(side[0].content, Content::Date | Content::Instant));
            let content = match () {
                () if is_plain => sides[0][0].content,
                () if are_days => Content::Date,
                () => Content::Text,
            };
            operands.push(Operands {
                texts,
                content,
                length,
                words: sides.iter().flatten().map(|column| column.words).sum::<f64>() / 2.0,
                is_joined: group.len() > 1,
                is_title: is_plain
                    && sides.iter().all(|side| side[0].words >= TITLE_WORDS)
                    && length > TITLE_SHARE * row_length,
            });
        }
    }
    if let [Some(ours), Some(theirs)] = [place('t', &left), place('s', &right)] {
        operands.push(Operands {
            texts: [ours, theirs],
            content: Content::Place,
            length: 0.0,
            words: 0.0,
            is_joined: false,
            is_title: false,
        });
    }
    Ok(operands)
}

/// A row's place, if two columns of numbers are named for it.
fn place(row: char, columns: &[ColumnProfile]) -> Option<String> {
    let named = |names: &[&str]| {
        let is_named = |column: &&ColumnProfile| {
            column.name.to_lowercase().split(|c: char| !c.is_alphabetic()).any(|word| names.contains(&word))
        };
        columns
            .iter()
            .filter(is_named)
            .find(|column| column.content == Content::Number)
            .map(|column| joined(row, &[column]))
    };
    Some(format!("point({}, {})", named(&["lat", "latitude"])?, named(&["lon", "lng", "long", "longitude"])?))
}

/// In the table's order.
fn distinct(indexes: impl Iterator<Item = usize>, columns: &[ColumnProfile]) -> Vec<&ColumnProfile> {
    indexes.collect::<std::collections::BTreeSet<_>>().into_iter().map(|index| &columns[index]).collect()
}

fn joined(row: char, columns: &[&ColumnProfile]) -> String {
    let cells: Vec<_> = columns.iter().map(|column| format!("{row}.{}", spelt(&column.name))).collect();
    if cells.len() == 1 { cells.concat() } else { format!("concat({})", cells.join(", ")) }
}

fn columns(table: &Table, usable: &[usize], rows: &[u32], stated: &Stated) -> Result<Vec<ColumnProfile>> {
    let column = |&index: &usize| {
        let cells: Strings = table.column(index)?.joined();
        let nulls = Nulls(stated.nulls.clone());
        let contents = Vec::from_iter(rows.iter().map(|&row| nulls.content(cells.get(row as usize))));
        let cells: Vec<&str> = contents.iter().map(|cell| cell.trim()).collect();
        let filled = || cells.iter().filter(|cell| !cell.is_empty());
        let mostly = |test: fn(&str) -> bool| {
            10 * filled().filter(|cell| test(&text::with_ascii_digits(cell))).count() > 8 * filled().count()
        };
        let content = match () {
            () if mostly(|cell| vector::dimensions_in(cell) > 1) => Content::Vector,
            () if table.column(index)?.is_nested() && mostly(|cell| cell.starts_with('[')) => Content::List,
            () if mostly(|cell| {
                date::read_plain(cell).is_some()
                    || date::Parts::of(cell).is_some_and(|parts| parts.is_ambiguous())
            }) =>
            {
                if mostly(|cell| cell.contains(':') && !cell.contains("00:00:00")) {
                    Content::Instant
                } else {
                    Content::Date
                }
            }
            () if mostly(|cell| number::MARKS.iter().any(|&mark| number::read(cell, mark).is_some())) => {
                Content::Number
            }
            () if mostly(|cell| 2 * cell.bytes().filter(u8::is_ascii_digit).count() > cell.len()) => {
                Content::Code
            }
            () => Content::Text,
        };
        let length =
            filled().map(|cell| cell.chars().count()).sum::<usize>() as f64 / filled().count().max(1) as f64;
        Ok(ColumnProfile {
            name: table.headers()[index].clone(),
            content,
            length,
            words: filled().map(|cell| text::words(cell).count()).sum::<usize>() as f64
                / filled().count().max(1) as f64,
            grams: cells.iter().map(|cell| grams(cell, content)).collect(),
        })
    };
    parallel::try_map(usable, column)
}

fn grams(cell: &str, content: Content) -> HashSet<String> {
    let (mut normal, mut grams) = (String::new(), HashSet::default());
    text::normal(text::prefix(cell, HEAD), &mut normal);
    // So that two spellings of a day agree.
    let day = date::read_plain(&text::with_ascii_digits(cell))
        .filter(|_| matches!(content, Content::Date | Content::Instant));
    let time =
        normal.rsplit([' ', 't']).find(|part| part.contains(':')).filter(|_| content == Content::Instant);
    let normal = day.map(|day| day.to_string() + time.unwrap_or_default()).unwrap_or(normal);
    text::tokens(&normal, 3, |gram| grams.extend([gram.to_owned()]));
    grams
}

/// How much more alike the cells of a match are than those of two different matches.
fn agreement(a: &ColumnProfile, b: &ColumnProfile) -> f64 {
    let cosine = |(x, y): (&HashSet<String>, &HashSet<String>)| {
        x.intersection(y).count() as f64 / ((x.len() * y.len()).max(1) as f64).sqrt()
    };
    let total =
        |shift: usize| a.grams.iter().zip(b.grams.iter().cycle().skip(shift)).map(cosine).sum::<f64>();
    (total(0) - if a.grams.len() > 1 { total(1) } else { 0.0 }) / a.grams.len() as f64
}

/// With no matches: how alike the two columns' grams are as a whole, times how varied and how full they are.
/// Descriptions count for less, since many are boilerplate that unlike rows share.
fn likeness(a: &ColumnProfile, b: &ColumnProfile) -> f64 {
    let counts = |column: &ColumnProfile| {
        let mut counts = HashMap::<String, f64>::default();
        column.grams.iter().flatten().for_each(|gram| *counts.entry(gram.clone()).or_default() += 1.0);
        counts
    };
    let (x, y) = (counts(a), counts(b));
    let shared: f64 = x.iter().filter_map(|(gram, count)| Some(count.min(*y.get(gram)?))).sum();
    let variety = (x.len().min(y.len()) as f64 / SAMPLE as f64).sqrt().min(1.0);
    let filled = |column: &ColumnProfile| {
        column.grams.iter().filter(|grams| !grams.is_empty()).count() as f64
            / column.grams.len().max(1) as f64
    };
    let brevity = (TITLE_LENGTH.end / a.length.max(b.length)).min(1.0);
    variety * (filled(a) * filled(b)).sqrt() * brevity * shared
        / x.values().sum::<f64>().max(y.values().sum()).max(1.0)
}
