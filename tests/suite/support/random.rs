//! Seeded random jobs, with tables full of near matches.

use fastrand::Rng;
use hyperblocker::Table;
use hyperblocker_kernels::measure::{Description, Input, Scale};
use hyperblocker_kernels::measures::MEASURES;

use super::oracle::{Operand, Predicate, Row, Test, View, all_pairs};

/// Three columns of text, and two of numbers.
const HEADERS: [&str; 5] = ["a", "b", "c c", "m", "n"];

pub struct Job {
    pub rules: Vec<Vec<Predicate>>,
    pub rows: Vec<Vec<Row>>,
}

/// The measures that apply to any table.
pub fn measures() -> Vec<&'static Description> {
    MEASURES
        .iter()
        .filter(|measure| matches!(measure.input, Input::Text | Input::Set | Input::Bag | Input::Scalar))
        .collect()
}

impl Job {
    /// Up to `rules` rules over one or two tables of up to `rows` rows.
    pub fn new(seed: u64, rows: usize, rules: usize) -> Self {
        let random = &mut Rng::with_seed(seed);
        let rule = |random: &mut Rng| (0..random.usize(1..4)).map(|_| predicate(random)).collect::<Vec<_>>();
        let mut list: Vec<Vec<Predicate>> = Vec::new();
        for _ in 0..random.usize(rules.div_ceil(2)..=rules) {
            let mut fresh = rule(random);
            // Rules share predicates, so that the tree forks and the memo is used.
            if let Some(earlier) = random.choice(&list).filter(|_| random.bool()) {
                fresh.truncate(random.usize(..=fresh.len()));
                fresh.push(earlier[random.usize(..earlier.len())]);
            }
            list.push(fresh);
        }
        Self { rules: list, rows: tables(random, rows) }
    }

    /// One rule of one measure, so that its own index and filter do all the work.
    pub fn of_measure(seed: u64, rows: usize, measure: &'static Description) -> Self {
        let random = &mut Rng::with_seed(seed);
        Self { rules: vec![vec![measured(random, measure)]], rows: tables(random, rows) }
    }

    /// Over 64 distinct predicates, each in two rules, and few rules that hold.
    pub fn with_many_predicates(seed: u64, rows: usize) -> Self {
        let random = &mut Rng::with_seed(seed);
        let pool: Vec<Predicate> = (0..110).map(|_| predicate(random)).collect();
        let rules =
            (0..55).map(|rule| (0..4).map(|offset| pool[(2 * rule + offset * 37) % pool.len()]).collect());
        Self { rules: rules.collect(), rows: tables(random, rows) }
    }

    pub fn text(&self) -> String {
        let line = |(index, rule): (usize, &Vec<Predicate>)| {
            format!("r{index}: {}\n", rule.iter().map(spelt).collect::<Vec<_>>().join(" and "))
        };
        self.rules.iter().enumerate().map(line).collect()
    }

    pub fn tables(&self) -> Vec<Table> {
        self.rows.iter().map(|rows| Table::from_rows("random", HEADERS, rows).unwrap()).collect()
    }

    pub fn expected(&self) -> Vec<(u32, u32)> {
        all_pairs(&self.rules, &self.rows).into_iter().map(|(pair, _)| pair).collect()
    }
}

fn tables(random: &mut Rng, rows: usize) -> Vec<Vec<Row>> {
    let alphabet: Vec<char> = match random.usize(..4) {
        0 => "ab  ".chars().collect(),
        1 => "abcdeABC123    -".chars().collect(),
        2 => "aeé\u{301}ÉßΣσжЖ中😀 \t\u{a0} ,".chars().collect(),
        _ => ('一'..).take(400).chain([' '; 90]).collect(),
    };
    let longest = [6, 6, 14, 14, 40, 90, 330][random.usize(..7)];
    let rows = if longest > 90 { rows.min(14) } else { rows };
    let letter = |random: &mut Rng| alphabet[random.usize(..alphabet.len())];
    let stems: Vec<Vec<char>> = (0..random.usize(2..9))
        .map(|_| (0..random.usize(..longest)).map(|_| letter(random)).collect())
        .collect();
    let text = |random: &mut Rng| {
        let mut text = stems[random.usize(..stems.len())].clone();
        for _ in 0..random.usize(..3 + longest / 12) {
            let at = random.usize(..=text.len());
            match random.usize(..8) {
                0 if at + 1 < text.len() => text.swap(at, at + 1),
                _ => drop(text.splice(
                    at..text.len().min(at + random.usize(..2)),
                    random.bool().then(|| letter(random)),
                )),
            }
        }
        if random.usize(..12) == 0 {
            [" ", ""][random.usize(..2)].to_owned()
        } else {
            text.into_iter().collect()
        }
    };
    let number = |random: &mut Rng| match (random.usize(..10), f64::from(random.i32(-20..20)) / 10.0) {
        (0, _) => "n/a".to_owned(),
        (1..4, number) => format!("{number:.2}"),
        (_, number) => number.to_string(),
    };
    let table = |random: &mut Rng| {
        let mut table: Vec<Row> = Vec::new();
        for _ in 0..if random.usize(..30) == 0 { random.usize(..2) } else { random.usize(rows / 3..=rows) } {
            let copy = random.choice(&table).filter(|_| random.usize(..8) == 0).cloned();
            table.push(copy.unwrap_or_else(|| {
                vec![text(random), text(random), text(random), number(random), number(random)]
            }));
        }
        table
    };
    (0..random.usize(1..3)).map(|_| table(random)).collect()
}

fn operands(random: &mut Rng, numbers: bool) -> (Operand, Operand) {
    let operand = |random: &mut Rng| {
        let views =
            [View::Exact, View::Prefix(random.usize(1..4)), View::Suffix(2), View::Digits, View::Concat];
        let view =
            if numbers { View::Number } else { views.get(random.usize(..16)).copied().unwrap_or(View::Text) };
        let column = if numbers {
            random.usize(3..5)
        } else {
            random.usize(..if view == View::Concat { 2 } else { 3 })
        };
        Operand { right: random.bool(), column, view }
    };
    let x = operand(random);
    let y = if random.usize(..4) == 0 { operand(random) } else { x };
    (x, Operand { right: x.right == (random.usize(..12) == 0), ..y })
}

fn predicate(random: &mut Rng) -> Predicate {
    let numbers = random.usize(..6) == 0;
    let (x, y) = operands(random, numbers);
    match random.usize(..20) {
        0..5 => Predicate { test: Test::Equal, x, y },
        5 => Predicate { test: Test::NotEqual, x, y },
        6 => Predicate { test: Test::Missing, x, y },
        7 => Predicate { test: Test::Constant("A"), x: Operand { column: 0, view: View::Prefix(1), ..x }, y },
        _ => {
            let measure = random.choice(measures()).unwrap();
            measured(random, measure)
        }
    }
}

fn measured(random: &mut Rng, measure: &'static Description) -> Predicate {
    let (x, y) = operands(random, measure.input == Input::Scalar);
    let hundredths = match measure.scale {
        Scale::Similarity => {
            [0, 25, 50, 75, 80, 90, 100, random.u64(..100), random.u64(60..100)][random.usize(..9)]
        }
        Scale::Steps | Scale::Shared => {
            100 * [0, 1, 1, 2, 2, 3, random.u64(..12), random.u64(..60)][random.usize(..8)]
        }
        Scale::Distance => 5 * random.u64(..20),
    };
    let can_be_strict = if measure.scale == Scale::Similarity { hundredths < 100 } else { hundredths > 0 };
    let gram = if matches!(measure.input, Input::Text | Input::Scalar) { 0 } else { random.usize(..4) };
    Predicate {
        test: Test::Measure { measure, hundredths, strict: can_be_strict && random.usize(..4) == 0, gram },
        x,
        y,
    }
}

fn spelt(predicate: &Predicate) -> String {
    let [x, y] = [predicate.x, predicate.y].map(|operand| {
        let cell =
            |column: usize| format!("{}.\"{}\"", if operand.right { 's' } else { 't' }, HEADERS[column]);
        let own = cell(operand.column);
        match operand.view {
            View::Text => own,
            View::Exact => format!("exact({own})"),
            View::Prefix(n) => format!("prefix({own}, {n})"),
            View::Suffix(n) => format!("suffix({own}, {n})"),
            View::Digits => format!("digits({own})"),
            View::Concat => format!("concat({own}, {})", cell(operand.column + 1)),
            View::Number => format!("number({own})"),
        }
    });
    match predicate.test {
        Test::Equal => format!("{x} = {y}"),
        Test::NotEqual => format!("{x} != {y}"),
        Test::Missing => format!("missing({x})"),
        Test::Constant(constant) => format!("{x} = '{constant}'"),
        Test::Measure { measure, hundredths, strict, gram } => {
            let [x, y] =
                [x, y].map(|operand| if gram == 0 { operand } else { format!("qgrams({operand}, {gram})") });
            let (direction, equal) =
                (if measure.scale.rises() { '>' } else { '<' }, if strict { "" } else { "=" });
            format!(
                "{}({x}, {y}) {direction}{equal} {}.{:02}",
                measure.name,
                hundredths / 100,
                hundredths % 100
            )
        }
    }
}
