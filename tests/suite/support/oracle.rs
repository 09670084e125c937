//! The naive oracle: tests every pair, on strings, by the manual's definitions. It shares no code
//! with the engine, but for a measure that it has no definition of: that one's own `holds` is
//! called, which still checks its filter, its index and every back end against it.

use std::collections::{BTreeMap, BTreeSet};

use hyperblocker::internal::Side;
use hyperblocker_kernels::measure::{Description, Input, Value};
use hyperblocker_kernels::score::Score;
use hyperblocker_kernels::threshold::Threshold;

use super::operands::{Operand, Row, kilometres, normal, words};
use super::weights::{Bag, Weights, dot, places, weighted};

#[derive(Clone, Copy)]
pub enum Test {
    Equal,
    NotEqual,
    Missing,
    Present,
    Constant(&'static str),
    /// `x` against `y`, or against a constant in tenths.
    Order {
        sign: &'static str,
        constant: Option<i64>,
    },
    /// The threshold is in hundredths, and `gram` is 0 for words.
    Measure {
        measure: &'static Description,
        hundredths: u64,
        strict: bool,
        gram: usize,
        form: Form,
    },
}

/// How a measure is used. Under `rank` and `best`, its threshold is a number of places.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Threshold,
    Rank,
    Best,
}

#[derive(Clone, Copy)]
pub struct Predicate {
    pub test: Test,
    pub x: Operand,
    pub y: Operand,
}

/// Each token and how often it occurs.
pub fn tokens(text: &str, gram: usize) -> BTreeMap<String, u32> {
    let chars: Vec<char> = text.chars().collect();
    let all: Vec<String> = if gram == 0 {
        words(text).into_iter().map(str::to_owned).collect()
    } else {
        chars.windows(gram.min(chars.len())).map(String::from_iter).collect()
    };
    let mut counts = BTreeMap::new();
    all.into_iter().for_each(|token| *counts.entry(token).or_default() += 1);
    counts
}

/// The items on the lines of a text, or all their grams, once each.
fn item_tokens(text: &str, gram: usize) -> Bag {
    let of_item =
        |item: &str| if gram == 0 { vec![item.to_owned()] } else { tokens(item, gram).into_keys().collect() };
    text.lines().flat_map(of_item).map(|token| (token, 1)).collect()
}

/// As a numerator and a denominator. Up to `bonus` characters of a common prefix count.
fn jaro_winkler(x: &[char], y: &[char], bonus: usize) -> (u128, u128) {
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
    let prefix = x.iter().zip(y).take(bonus).take_while(|(a, b)| a == b).count() as u128;
    if 10 * n > 7 * d { (10 * n + prefix * (d - n), 10 * d) } else { (n, d) }
}

/// An operand's value, in each form that a measure reads.
pub struct Cell {
    pub text: String,
    chars: Vec<char>,
    bag: Bag,
}

impl Cell {
    pub fn new(text: String, gram: usize) -> Self {
        Self { chars: text.chars().collect(), bag: tokens(&text, gram), text }
    }
}

/// A pair's score as a fraction, squared with its sign for a cosine. The outer `None` is for a measure that
/// is not defined here, and the inner for a pair that has no score.
fn fraction(measure: &Description, cells: [&Cell; 2]) -> Option<Option<(i128, i128)>> {
    let ([x, y], bags) = (cells.map(|cell| &*cell.text), cells.map(|cell| &cell.bag));
    if measure.input == Input::Vector {
        let [x, y] = [x, y].map(|text| serde_json::from_str::<Vec<i64>>(text).unwrap());
        let dot = |x: &[i64], y: &[i64]| x.iter().zip(y).map(|(a, b)| i128::from(a * b)).sum::<i128>();
        let norms = dot(&x, &x) * dot(&y, &y);
        return Some((norms > 0).then(|| (dot(&x, &y) * dot(&x, &y).abs(), norms)));
    }
    if measure.input == Input::Point {
        let [x, y] = [x, y].map(|text| serde_json::from_str(text).unwrap());
        return Some(Some(((kilometres(x, y) * 1e6).round() as i128, 1_000_000)));
    }
    let numbers = || [x, y].map(|text| text.parse::<i128>().unwrap());
    let (a, b) = (bags[0].len() as i128, bags[1].len() as i128);
    if matches!(measure.input, Input::Set | Input::Bag) && a * b == 0 {
        return Some(None);
    }
    let shared = bags[0].keys().filter(|token| bags[1].contains_key(*token)).count() as i128;
    let chars = cells.map(|cell| &cell.chars);
    let longer = chars[0].len().max(chars[1].len()) as i128;
    Some(Some(match measure.name {
        "levenshtein" => (strsim::levenshtein(x, y) as i128, 1),
        "damerau_levenshtein" => (strsim::damerau_levenshtein(x, y) as i128, 1),
        "edit_similarity" => (longer - strsim::levenshtein(x, y) as i128, longer),
        name @ ("jaro" | "jaro_winkler") => {
            let (n, d) = jaro_winkler(chars[0], chars[1], if name == "jaro" { 0 } else { 4 });
            (n as i128, d as i128)
        }
        "jaccard" => (shared, a + b - shared),
        "dice" => (2 * shared, a + b),
        "cosine" => (shared * shared, a * b),
        "containment" => (shared, a),
        "overlap" => (shared, 1),
        "difference" => ((numbers()[0] - numbers()[1]).abs(), 10),
        "relative_difference" => {
            ((numbers()[0] - numbers()[1]).abs(), numbers().map(i128::abs).into_iter().fold(1, i128::max))
        }
        _ => return None,
    }))
}

fn measure_holds(measure: &Description, cells: [&Cell; 2], hundredths: u64, strict: bool) -> bool {
    let Some(score) = fraction(measure, cells) else {
        return own_verdict(measure, cells, hundredths, strict);
    };
    let power = if measure.name == "cosine" { 2 } else { 1 };
    score.is_some_and(|(n, d)| {
        let order = (100_i128.pow(power) * n).cmp(&(i128::from(hundredths).pow(power) * d));
        if order.is_eq() { !strict } else { order.is_gt() == measure.scale.rises() }
    })
}

/// Greater for a better pair.
pub fn closeness(measure: &Description, cells: [&Cell; 2]) -> Option<Score> {
    let Some(score) = fraction(measure, cells) else {
        return Some(with_values(measure, cells, None, measure.closeness));
    };
    score.map(|(n, d)| {
        let size = Score::new(n.unsigned_abs(), d as u128);
        if (n < 0) == measure.scale.rises() { size.negated() } else { size }
    })
}

fn own_verdict(measure: &Description, cells: [&Cell; 2], hundredths: u64, strict: bool) -> bool {
    use hyperblocker_kernels::measure::Scale;
    let threshold = match measure.scale {
        Scale::Steps => Threshold::new(hundredths / 100 - u64::from(strict), 1, false),
        Scale::Shared => Threshold::new(hundredths / 100 + u64::from(strict), 1, false),
        Scale::Similarity | Scale::Distance => Threshold::new(hundredths, 100, strict),
    };
    let threshold = (measure.prepared)(threshold);
    with_values(measure, cells, Some(threshold), |x, y, scratch| (measure.holds)(x, y, threshold, scratch))
}

/// Calls one of a measure's own functions, with the operands that it takes and its scratch.
fn with_values<T>(
    measure: &Description,
    cells: [&Cell; 2],
    threshold: Option<Threshold>,
    call: impl Fn(Value<u32>, Value<u32>, &mut [u32]) -> T,
) -> T {
    let (texts, bags) = (cells.map(|cell| &*cell.text), cells.map(|cell| &cell.bag));
    let all: Vec<&String> =
        bags.into_iter().flat_map(BTreeMap::keys).collect::<BTreeSet<_>>().into_iter().collect();
    let parts = [0, 1].map(|side| -> (Vec<u32>, Vec<u32>, Vec<u64>) {
        let (text, bag) = (texts[side], bags[side]);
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
    let [x, y] =
        parts.each_ref().map(|(symbols, weights, statistics)| Value { symbols, weights, statistics });
    call(x, y, &mut vec![0; (measure.scratch)(x.size().max(y.size()), threshold)])
}

/// Whether a predicate holds for the rows `t` and `s`, by their numbers.
pub type Verdicts = Box<dyn Fn(usize, usize) -> bool>;

impl Predicate {
    fn cells(self, tables: &[Vec<Row>]) -> [Vec<Option<Cell>>; 2] {
        let gram = if let Test::Measure { gram, .. } = self.test { gram } else { 0 };
        [self.x, self.y].map(|operand| {
            let tokens = if operand.derivation.has_items() { item_tokens } else { tokens };
            let cell = |text: String| Cell { chars: text.chars().collect(), bag: tokens(&text, gram), text };
            operand.values(&operand.side.of(tables)[..]).into_iter().map(|value| value.map(cell)).collect()
        })
    }

    fn reads_one_column(self, tables: &[Vec<Row>]) -> bool {
        tables.len() == 1 && (self.x.column, self.x.derivation) == (self.y.column, self.y.derivation)
    }

    pub fn is_best(&self) -> bool {
        matches!(self.test, Test::Measure { form: Form::Best, .. })
    }

    /// `others` are the verdicts of the rule's predicates that are not `best`.
    pub fn verdicts(self, tables: &[Vec<Row>], others: &[Verdicts]) -> Verdicts {
        let ([xs, ys], are_same) = (self.cells(tables), self.reads_one_column(tables));
        let by_operands: Verdicts = match self.test {
            Test::Measure { measure, hundredths, strict, form, .. }
                if measure.input == Input::Weighted && form != Form::Best =>
            {
                weighted_verdicts([xs, ys], are_same, hundredths, strict, form == Form::Rank)
            }
            Test::Measure { measure, hundredths, strict, form: form @ (Form::Rank | Form::Best), .. } => {
                let competes = |x: usize, y: usize| match form {
                    Form::Best => {
                        (tables.len() == 2 || x != y)
                            && others
                                .iter()
                                .all(|holds| holds(self.x.side.pick(x, y), self.x.side.pick(y, x)))
                    }
                    _ => !are_same || x != y,
                };
                let mut scores = scores(measure, [xs, ys], are_same);
                for (x, scores) in scores.iter_mut().enumerate() {
                    scores
                        .iter_mut()
                        .enumerate()
                        .filter(|&(y, _)| !competes(x, y))
                        .for_each(|(_, score)| *score = None);
                }
                let places = hundredths as usize / 100 - usize::from(strict);
                Box::new(move |x, y| {
                    scores[x][y].is_some()
                        && scores[x].iter().filter(|&&other| other > scores[x][y]).take(places).count()
                            < places
                })
            }
            test => Box::new(move |x, y| test.holds(xs[x].as_ref(), ys[y].as_ref())),
        };
        Box::new(move |t, s| by_operands(self.x.side.pick(t, s), self.y.side.pick(t, s)))
    }
}

/// The closeness of every pair, by the rows of the two operands.
fn scores(measure: &Description, cells: [Vec<Option<Cell>>; 2], are_same: bool) -> Vec<Vec<Option<Score>>> {
    if measure.input == Input::Weighted {
        let [xs, ys] = weights(cells, are_same);
        let score = |x: &Weights, y: &Weights| {
            (!x.is_empty() && !y.is_empty()).then(|| Score::new(dot(x, y).pow(2), dot(y, y)))
        };
        return xs.iter().map(|x| ys.iter().map(|y| score(x, y)).collect()).collect();
    }
    let score = |x: &Option<Cell>, y: &Option<Cell>| closeness(measure, [x.as_ref()?, y.as_ref()?]);
    cells[0].iter().map(|x| cells[1].iter().map(|y| score(x, y)).collect()).collect()
}

fn weights(cells: [Vec<Option<Cell>>; 2], are_same: bool) -> [Vec<Weights>; 2] {
    let bags = cells
        .map(|cells| cells.into_iter().map(|cell| cell.map_or_else(Bag::new, |cell| cell.bag)).collect());
    let weights = weighted(&bags[..if are_same { 1 } else { 2 }]);
    [weights[0].clone(), weights[weights.len() - 1].clone()]
}

impl Test {
    pub fn holds(self, x: Option<&Cell>, y: Option<&Cell>) -> bool {
        match (self, x, y) {
            (Self::Missing, x, _) => x.is_none(),
            (Self::Present, x, _) => x.is_some(),
            (Self::Order { sign, constant }, Some(x), y) => {
                let number = |cell: &Cell| cell.text.parse::<i64>().unwrap();
                constant
                    .or_else(|| y.map(number))
                    .is_some_and(|y| sign.contains(['<', '=', '>'][(number(x).cmp(&y) as i8 + 1) as usize]))
            }
            (Self::Constant(constant), Some(x), _) => x.text == normal(constant),
            (Self::Equal, Some(x), Some(y)) => x.text == y.text,
            (Self::NotEqual, Some(x), Some(y)) => x.text != y.text,
            (Self::Measure { measure, hundredths, strict, .. }, Some(x), Some(y)) => {
                measure_holds(measure, [x, y], hundredths, strict)
            }
            _ => false,
        }
    }
}

/// `tfidf` or `rank`, by the rows of its two operands.
fn weighted_verdicts(
    cells: [Vec<Option<Cell>>; 2],
    are_same: bool,
    hundredths: u64,
    strict: bool,
    ranks: bool,
) -> Verdicts {
    let [xs, ys] = weights(cells, are_same);
    if ranks {
        let places = places(&xs, &ys, are_same);
        return Box::new(move |x, y| places[x][y] <= hundredths as usize / 100 - usize::from(strict));
    }
    let norms = [&xs, &ys].map(|all| all.iter().map(|x| dot(x, x)).collect::<Vec<_>>());
    Box::new(move |x, y| {
        let norms = norms[0][x] * norms[1][y];
        norms > 0
            && 10_000 * dot(&xs[x], &ys[y]).pow(2)
                >= u128::from(hundredths).pow(2) * norms + u128::from(strict)
    })
}

/// Every pair, in order, with the first rule that holds for it.
pub fn all_pairs(rules: &[Vec<Predicate>], tables: &[Vec<Row>]) -> Vec<((u32, u32), usize)> {
    let ([left, right], one_table) = (Side::BOTH.map(|side| side.of(tables).len()), tables.len() == 1);
    let verdicts = |rule: &Vec<Predicate>| {
        let (best, others): (Vec<Predicate>, Vec<Predicate>) =
            rule.iter().partition(|predicate| predicate.is_best());
        let others: Vec<Verdicts> = others.iter().map(|predicate| predicate.verdicts(tables, &[])).collect();
        let best: Vec<Verdicts> = best.iter().map(|predicate| predicate.verdicts(tables, &others)).collect();
        others.into_iter().chain(best).collect()
    };
    let rules: Vec<Vec<Verdicts>> = rules.iter().map(verdicts).collect();
    let holds = |rule: &Vec<Verdicts>, t, s| rule.iter().all(|holds| holds(t, s));
    let mut pairs = Vec::new();
    for (t, s) in (0..left).flat_map(|t| (if one_table { t + 1 } else { 0 }..right).map(move |s| (t, s))) {
        let witness = rules.iter().position(|rule| holds(rule, t, s) || (one_table && holds(rule, s, t)));
        pairs.extend(witness.map(|rule| ((t as u32, s as u32), rule)));
    }
    pairs
}
