//! Decides which columns to compare with which, by their content, and what to join into one text.

use foldhash::HashSet;

use crate::base::error::Result;
use crate::base::ids::{Pair, Side};
use crate::base::parallel;
use crate::base::random::sample_rows;
use crate::model::columns::{
    ColumnProfile, Content, SAMPLE, TITLE_LENGTH, agreement, columns, joined, likeness, place,
};
use crate::profile::Stated;
use crate::table::Table;

/// The most pairs of columns that are searched.
const MOST_PAIRS: usize = 10;
const TITLE_WORDS: f64 = 5.0;
const TITLE_SHARE: f64 = 2.0 / 3.0;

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
    if let [Some(ours), Some(theirs)] = [point('t', &left), point('s', &right)] {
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

/// In the table's order.
fn distinct(indexes: impl Iterator<Item = usize>, columns: &[ColumnProfile]) -> Vec<&ColumnProfile> {
    indexes.collect::<std::collections::BTreeSet<_>>().into_iter().map(|index| &columns[index]).collect()
}

/// A row's place, if two of its columns are named for one.
fn point(row: char, columns: &[ColumnProfile]) -> Option<String> {
    let [latitude, longitude] = place(columns)?.map(|at| joined(row, &[&columns[at]]));
    Some(format!("point({latitude}, {longitude})"))
}
