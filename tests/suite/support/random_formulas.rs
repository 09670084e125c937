//! Seeded random rules with `or`, `not`, `any` and sums.

use fastrand::Rng;
use hyperblocker::internal::Side;
use hyperblocker_kernels::measure::Input;
use hyperblocker_kernels::measures::MEASURES;

use super::formulas::{Condition, Form, LISTS, Level, Rule, Sum, Term, Value};
use super::operands::{Derivation, Operand, Row};
use super::oracle::{self, Test};
use super::random::{in_form, predicate};

/// What may stand in some place.
#[derive(Clone, Copy)]
struct Allowed {
    depth: usize,
    sums: bool,
    ranks: bool,
}

impl Rule {
    pub fn random(random: &mut Rng, tables: &[Vec<Row>]) -> Self {
        let anything = Allowed { depth: 2, sums: true, ranks: true };
        let (first, best) = match random.usize(..10) {
            0..4 => (Some(reaching(random, tables, true)), None),
            4 | 5 => (Some(of_items(random)), None),
            6 => (None, Some(reaching(random, tables, true))),
            7 => (None, Some(Condition::Compared(measured(random, Input::Text), across(random, true)))),
            _ => (
                Some(Condition::Either(vec![
                    condition(random, tables, anything),
                    condition(random, tables, anything),
                ])),
                None,
            ),
        };
        let second = random.bool().then(|| condition(random, tables, anything));
        Self {
            conditions: first.into_iter().chain(second).collect(),
            best: best.map(|score| (score, random.usize(1..4))),
        }
    }
}

fn condition(random: &mut Rng, tables: &[Vec<Row>], allowed: Allowed) -> Condition {
    let inner = Allowed { depth: allowed.depth.saturating_sub(1), ..allowed };
    let parts =
        |random: &mut Rng| (0..random.usize(2..4)).map(|_| condition(random, tables, inner)).collect();
    match random.usize(..if allowed.depth == 0 { 6 } else { 12 }) {
        0..3 => of_items(random),
        6 | 7 => Condition::Either(parts(random)),
        8 => Condition::All(parts(random)),
        9 | 10 => Condition::Not(condition(random, tables, Allowed { ranks: false, ..inner }).into()),
        11 if allowed.sums => reaching(random, tables, allowed.ranks),
        _ => loop {
            match predicate(random, |_| true) {
                found if found.is_best() => {}
                oracle::Predicate { test: Test::Measure { form: oracle::Form::Rank, .. }, .. }
                    if !allowed.ranks => {}
                found => break Condition::Plain(found),
            }
        },
    }
}

fn item(random: &mut Rng, side: Side) -> Value {
    let form = [Form::Whole, Form::Whole, Form::Whole, Form::Initial, Form::Joined][random.usize(..5)];
    Value::Item { side, list: [0, 0, random.usize(..LISTS.len())][random.usize(..3)], form }
}

/// An operand of each row, which are mostly the same.
fn across(random: &mut Rng, has_items: bool) -> [Value; 2] {
    let side = if random.usize(..4) == 0 { Side::Right } else { Side::Left };
    let cell = |random: &mut Rng, side| {
        let derivation =
            [Derivation::Text, Derivation::Text, Derivation::Exact, Derivation::Prefix(2)][random.usize(..4)];
        Value::Cell(Operand { side, column: random.usize(..3), derivation })
    };
    let x = if has_items { item(random, side) } else { cell(random, side) };
    let y = match (x, random.usize(..6)) {
        (_, 0) => cell(random, !side),
        (Value::Item { .. }, 1) => item(random, !side),
        (Value::Item { list, form, .. }, _) => Value::Item { side: !side, list, form },
        (Value::Cell(operand), _) => Value::Cell(Operand { side: !side, ..operand }),
    };
    if random.bool() { [x, y] } else { [y, x] }
}

fn measured(random: &mut Rng, input: Input) -> Test {
    let measure =
        random.choice(Vec::from_iter(MEASURES.iter().filter(|measure| measure.input == input))).unwrap();
    in_form(random, measure, oracle::Form::Threshold).test
}

fn of_items(random: &mut Rng) -> Condition {
    let side = Side::BOTH[random.usize(..2)];
    let one = item(random, side);
    match random.usize(..10) {
        0 => {
            Condition::Compared([Test::Missing, Test::NotEqual][random.usize(..2)], [one, item(random, side)])
        }
        1 => {
            let frequency = Value::Item { side, list: 0, form: Form::Frequency };
            let is_rare = Condition::Compared(
                Test::Order { sign: "<=", constant: Some(10 * random.i64(2..12)) },
                [frequency; 2],
            );
            Condition::All(vec![Condition::Compared(Test::Equal, across(random, true)), is_rare])
        }
        2..5 => Condition::Compared(Test::Equal, across(random, true)),
        5 => Condition::Compared(measured(random, Input::Set), across(random, true)),
        _ => Condition::Compared(measured(random, Input::Text), across(random, true)),
    }
}

/// A sum whose threshold is its value for some pair, which few others reach.
fn reaching(random: &mut Rng, tables: &[Vec<Row>], ranks: bool) -> Condition {
    let sum = Sum {
        terms: (0..random.usize(1..5)).map(|_| term(random, tables, ranks)).collect(),
        constant: weight(random, -9..3),
    };
    let values = sum.values(tables);
    let [left, right] = Side::BOTH.map(|side| side.of(tables).len());
    let tried = (0..random.usize(3..30))
        .filter(|_| left * right > 0)
        .map(|_| [random.usize(..left), random.usize(..right)]);
    let least = tried.filter(|[t, s]| tables.len() == 2 || t != s).map(values).max().unwrap_or(0);
    Condition::Reaches(sum, least, random.usize(..5) == 0)
}

fn weight(random: &mut Rng, range: std::ops::Range<i64>) -> i64 {
    1_000_000 * random.i64(range)
        + if random.bool() { random.i64(..1_000_000).rem_euclid(1_000_000) } else { 0 }
}

/// Mostly a term as Splink has them, with an equality and ever looser thresholds. Otherwise it has any conditions.
fn term(random: &mut Rng, tables: &[Vec<Row>], ranks: bool) -> Term {
    let has_items = random.usize(..6) == 0;
    let values = across(random, has_items);
    let is_usual = random.usize(..3) > 0;
    let mut test = measured(random, Input::Text);
    let level = |at: i64| {
        let condition = match (at, &mut test) {
            _ if !is_usual => condition(random, tables, Allowed { depth: 1, sums: false, ranks }),
            (0, _) => Condition::Compared(Test::Equal, values),
            (_, Test::Measure { measure, hundredths, strict, .. }) => {
                *hundredths = if measure.scale.rises() { 95 - 15 * at } else { 100 * at } as u64;
                *strict &= at == 2;
                Condition::Compared(test, values)
            }
            _ => unreachable!(),
        };
        let factor = [1_000_000, 1_000_000, 2_500_000, 333_333, -700_001][random.usize(..5)];
        let cap = (random.usize(..4) == 0).then(|| weight(random, 0..5));
        let rarity = (random.usize(..if at == 0 { 2 } else { 6 }) == 0).then_some((factor, values, cap));
        Level { condition, weight: weight(random, 3 - 3 * at..9 - 2 * at), rarity }
    };
    let levels = (0..3).map(level).collect::<Vec<_>>();
    Term {
        levels: levels[..random.usize(1..4)].to_vec(),
        is_subtracted: random.usize(..10) == 0,
        missing: (is_usual && random.bool()).then(|| (weight(random, -1..2), values)),
        otherwise: random.bool().then(|| weight(random, -8..1)),
    }
}
