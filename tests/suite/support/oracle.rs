//! The naive oracle: tests every pair, on strings, by the manual's definitions. It shares no code
//! with the engine, but for a measure that it has no definition of: that one's own `holds` is
//! called, which still checks its filter, its index and every back end against it.

use std::collections::{BTreeMap, BTreeSet};

use hyperblocker_kernels::measure::{Description, Input, Value};
use hyperblocker_kernels::threshold::Threshold;
use unicode_normalization::UnicodeNormalization;
use unicode_properties::{GeneralCategoryGroup as Group, UnicodeGeneralCategory};

pub type Row = Vec<String>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum View {
    Text,
    Exact,
    Prefix(usize),
    Suffix(usize),
    Digits,
    /// With the next column.
    Concat,
    /// Of a column that holds tenths.
    Number,
}

#[derive(Clone, Copy, Debug)]
pub struct Operand {
    pub right: bool,
    pub column: usize,
    pub view: View,
}

#[derive(Clone, Copy)]
pub enum Test {
    Equal,
    NotEqual,
    Missing,
    Constant(&'static str),
    /// The threshold is in hundredths, and `gram` is 0 for words.
    Measure {
        measure: &'static Description,
        hundredths: u64,
        strict: bool,
        gram: usize,
    },
}

#[derive(Clone, Copy)]
pub struct Predicate {
    pub test: Test,
    pub x: Operand,
    pub y: Operand,
}

fn normal(text: &str) -> String {
    text.nfc().collect::<String>().to_lowercase().split_whitespace().collect::<Vec<_>>().join(" ")
}

impl Operand {
    pub fn value(&self, row: &Row) -> Option<String> {
        let cell = &row[self.column];
        let text: Vec<char> = normal(cell).chars().collect();
        let value = match self.view {
            View::Text => text.iter().collect(),
            View::Exact => cell.clone(),
            View::Prefix(n) => text.iter().take(n).collect(),
            View::Suffix(n) => text.iter().skip(text.len().saturating_sub(n)).collect(),
            View::Digits => text.iter().filter(|c| c.is_ascii_digit()).collect(),
            View::Concat => format!("{} {}", normal(cell), normal(&row[self.column + 1])).trim().to_owned(),
            View::Number => ((cell.parse::<f64>().ok()? * 10.0).round() as i64).to_string(),
        };
        Some(value).filter(|value| !value.trim().is_empty())
    }
}

/// Each token and how often it occurs.
pub fn tokens(text: &str, gram: usize) -> BTreeMap<String, u32> {
    let chars: Vec<char> = text.chars().collect();
    let is_gap =
        |c: &char| !matches!(c.general_category_group(), Group::Letter | Group::Number | Group::Mark);
    let all: Vec<&[char]> = if gram == 0 {
        chars.split(is_gap).collect()
    } else {
        chars.windows(gram.min(chars.len())).collect()
    };
    let mut counts = BTreeMap::new();
    all.iter()
        .filter(|token| !token.is_empty())
        .for_each(|token| *counts.entry(token.iter().collect()).or_default() += 1);
    counts
}

/// As a numerator and a denominator.
fn jaro_winkler(x: &[char], y: &[char]) -> (u128, u128) {
    let reach = (x.len().max(y.len()) / 2).saturating_sub(1);
    let (mut taken, mut matched) = (BTreeSet::new(), Vec::new());
    for (i, c) in x.iter().enumerate() {
        if let Some(j) = (0..y.len()).find(|&j| i.abs_diff(j) <= reach && y[j] == *c && !taken.contains(&j)) {
            taken.insert(j);
            matched.push(*c);
        }
    }
    let swaps = taken.iter().zip(&matched).filter(|&(&j, c)| y[j] != *c).count() as u128 / 2;
    let (m, a, b) = (matched.len() as u128, x.len() as u128, y.len() as u128);
    let (n, d) = (m * m * b + m * m * a + (m - swaps) * a * b, 3 * a * b * m.max(1));
    let prefix = x.iter().zip(y).take(4).take_while(|(a, b)| a == b).count() as u128;
    if 10 * n > 7 * d { (10 * n + prefix * (d - n), 10 * d) } else { (n, d) }
}

fn measure_holds(
    measure: &Description,
    x: &str,
    y: &str,
    hundredths: u64,
    strict: bool,
    gram: usize,
) -> bool {
    let (bound, bags) = (u128::from(hundredths), [tokens(x, gram), tokens(y, gram)]);
    let (a, b) = (bags[0].len() as u128, bags[1].len() as u128);
    if matches!(measure.input, Input::Set | Input::Bag) && a * b == 0 {
        return false;
    }
    let shared = bags[0].keys().filter(|token| bags[1].contains_key(*token)).count() as u128;
    let chars = [x, y].map(|text| text.chars().collect::<Vec<_>>());
    let longer = chars[0].len().max(chars[1].len()) as u128;
    let (greater, lesser) = match measure.name {
        "levenshtein" => (bound, 100 * strsim::levenshtein(x, y) as u128),
        "damerau_levenshtein" => (bound, 100 * strsim::damerau_levenshtein(x, y) as u128),
        "edit_similarity" => (100 * (longer - strsim::levenshtein(x, y) as u128), bound * longer),
        "jaro_winkler" => {
            let (n, d) = jaro_winkler(&chars[0], &chars[1]);
            (100 * n, bound * d)
        }
        "jaccard" => (100 * shared, bound * (a + b - shared)),
        "dice" => (200 * shared, bound * (a + b)),
        "cosine" => (10_000 * shared * shared, bound * bound * a * b),
        "containment" => (100 * shared, bound * a),
        "overlap" => (100 * shared, bound),
        "difference" => (bound, 10 * x.parse::<i128>().unwrap().abs_diff(y.parse().unwrap())),
        _ => return own_verdict(measure, [x, y], &bags, hundredths, strict),
    };
    greater > lesser || (greater == lesser && !strict)
}

fn own_verdict(
    measure: &Description,
    texts: [&str; 2],
    bags: &[BTreeMap<String, u32>; 2],
    hundredths: u64,
    strict: bool,
) -> bool {
    use hyperblocker_kernels::measure::Scale;
    let threshold = match measure.scale {
        Scale::Steps => Threshold::new(hundredths / 100 - u64::from(strict), 1, false),
        Scale::Shared => Threshold::new(hundredths / 100 + u64::from(strict), 1, false),
        Scale::Similarity | Scale::Distance => Threshold::new(hundredths, 100, strict),
    };
    let all: Vec<&String> =
        bags.iter().flat_map(BTreeMap::keys).collect::<BTreeSet<_>>().into_iter().collect();
    let parts = [0, 1].map(|side| -> (Vec<u32>, Vec<u32>, Vec<u64>) {
        let (text, bag) = (texts[side], &bags[side]);
        let ids = || bag.keys().map(|token| all.binary_search(&token).unwrap() as u32).collect();
        match measure.input {
            Input::Text => (text.chars().map(u32::from).collect(), vec![], vec![]),
            Input::Set => (ids(), vec![], vec![]),
            Input::Bag => (ids(), bag.values().copied().collect(), vec![bag.values().sum::<u32>().into()]),
            _ => {
                let n: i128 = text.parse().unwrap();
                (vec![0], vec![], vec![n as u64, (n >> 64) as u64, 10, 0])
            }
        }
    });
    let [x, y] = parts.each_ref().map(|(symbols, weights, facts)| Value { symbols, weights, facts });
    (measure.holds)(x, y, threshold, &mut vec![0; (measure.scratch)(x.size().max(y.size()), Some(threshold))])
}

impl Predicate {
    fn holds(&self, t: &Row, s: &Row) -> bool {
        let [x, y] = [self.x, self.y].map(|operand| operand.value(if operand.right { s } else { t }));
        match (self.test, x, y) {
            (Test::Missing, x, _) => x.is_none(),
            (Test::Constant(constant), Some(x), _) => x == normal(constant),
            (Test::Equal, Some(x), Some(y)) => x == y,
            (Test::NotEqual, Some(x), Some(y)) => x != y,
            (Test::Measure { measure, hundredths, strict, gram }, Some(x), Some(y)) => {
                measure_holds(measure, &x, &y, hundredths, strict, gram)
            }
            _ => false,
        }
    }
}

/// Every pair, in order, with the first rule that holds for it.
pub fn all_pairs(rules: &[Vec<Predicate>], tables: &[Vec<Row>]) -> Vec<((u32, u32), usize)> {
    let (left, right, one_table) = (&tables[0], &tables[tables.len() - 1], tables.len() == 1);
    let holds = |rule: &Vec<Predicate>, t, s| rule.iter().all(|predicate| predicate.holds(t, s));
    let mut pairs = Vec::new();
    for (i, t) in (0..).zip(left) {
        for (j, s) in (0..).zip(right).filter(|&(j, _)| !one_table || i < j) {
            let witness = rules.iter().position(|rule| holds(rule, t, s) || (one_table && holds(rule, s, t)));
            pairs.extend(witness.map(|rule| ((i, j), rule)));
        }
    }
    pairs
}
