//! Seeded random jobs, with tables full of near matches.

use std::collections::BTreeSet;

use fastrand::Rng;
use hyperblocker::Table;
use hyperblocker::internal::Side;
use hyperblocker_kernels::measure::{Description, Input, Scale};
use hyperblocker_kernels::measures::MEASURES;

use super::formulas::Rule;
use super::operands::{Derivation, HEADERS, MONTHS, OBJECTS, Operand, Row, kilometres};
use super::oracle::{Form, Predicate, Test, all_pairs};

pub struct Job {
    pub rules: Vec<Vec<Predicate>>,
    /// More rules, which have `or`, `not`, `any` and sums.
    pub formulas: Vec<Rule>,
    pub rows: Vec<Vec<Row>>,
}

/// Which measures a job may use.
pub type Measures = fn(&Description) -> bool;

impl Job {
    pub fn new(seed: u64, rows: usize, rules: usize) -> Self {
        Self::among(|_| true, seed, rows, rules)
    }

    /// All the pairs that its tables have.
    pub fn possible_pairs(&self) -> usize {
        let [left, right] = Side::BOTH.map(|side| side.of(&self.rows).len());
        if self.rows.len() == 1 { left * left.saturating_sub(1) / 2 } else { left * right }
    }

    /// Up to `rules` rules over one or two tables of up to `rows` rows.
    pub fn among(measures: Measures, seed: u64, rows: usize, rules: usize) -> Self {
        let random = &mut Rng::with_seed(seed);
        let rule = |random: &mut Rng| {
            (0..random.usize(1..4)).map(|_| predicate(random, measures)).collect::<Vec<_>>()
        };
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
        Self::of(list, random, rows)
    }

    /// One rule of one measure, so that its own index and filter do all the work.
    pub fn of_measure(seed: u64, rows: usize, measure: &'static Description) -> Self {
        let random = &mut Rng::with_seed(seed);
        Self::of(vec![vec![measured(random, measure)]], random, rows)
    }

    /// One rule of a measure that is scanned in tiles, with a threshold or under `rank`.
    pub fn of_scan(seed: u64, rows: usize) -> Self {
        let random = &mut Rng::with_seed(seed);
        let measure = random
            .choice(Vec::from_iter(MEASURES.iter().filter(|measure| !measure.search.is_empty())))
            .unwrap();
        let form = [Form::Threshold, Form::Rank][random.usize(..2)];
        Self::of(vec![vec![in_form(random, measure, form)]], random, rows)
    }

    /// One rule with `best` by a measure, maybe in both directions, and maybe among what another predicate leaves.
    pub fn of_best(seed: u64, rows: usize, measure: &'static Description) -> Self {
        let random = &mut Rng::with_seed(seed);
        let best = in_form(random, measure, Form::Best);
        let reversed = (random.usize(..4) == 0).then_some(Predicate { x: best.y, y: best.x, ..best });
        let other = random.bool().then(|| predicate(random, |_| true));
        Self::of(vec![[best].into_iter().chain(reversed).chain(other).collect()], random, rows)
    }

    /// Over 64 distinct predicates, each in two rules, and few rules that hold.
    pub fn with_many_predicates(seed: u64, rows: usize) -> Self {
        let random = &mut Rng::with_seed(seed);
        let pool: Vec<Predicate> = (0..110).map(|_| predicate(random, |_| true)).collect();
        let rules =
            (0..55).map(|rule| (0..4).map(|offset| pool[(2 * rule + offset * 37) % pool.len()]).collect());
        Self::of(rules.collect(), random, rows)
    }

    /// One or two rules with `or`, `not`, `any` and sums, and maybe a plain one.
    pub fn of_formulas(seed: u64, rows: usize) -> Self {
        let random = &mut Rng::with_seed(seed);
        let plain = Vec::from_iter(
            (random.usize(..4) == 0).then(|| vec![predicate(random, |_| true), predicate(random, |_| true)]),
        );
        let job = Self::of(plain, random, rows);
        Self {
            formulas: (0..1 + random.usize(..4) / 3).map(|_| Rule::random(random, &job.rows)).collect(),
            ..job
        }
    }

    fn of(rules: Vec<Vec<Predicate>>, random: &mut Rng, rows: usize) -> Self {
        Self { rules, formulas: Vec::new(), rows: tables(random, rows) }
    }

    pub fn text(&self) -> String {
        let line = |(index, rule): (usize, &Vec<Predicate>)| {
            format!("r{index}: {}\n", rule.iter().map(spelt).collect::<Vec<_>>().join(" and "))
        };
        let formulas = self.formulas.iter().enumerate().map(|(index, rule)| rule.text(&format!("f{index}")));
        self.rules.iter().enumerate().map(line).chain(formulas).collect()
    }

    pub fn tables(&self) -> Vec<Table> {
        self.rows.iter().map(|rows| Table::from_rows("random", HEADERS, rows).unwrap()).collect()
    }

    pub fn expected(&self) -> Vec<(u32, u32)> {
        let plain = all_pairs(&self.rules, &self.rows).into_iter().map(|(pair, _)| pair);
        let all =
            BTreeSet::from_iter(plain.chain(self.formulas.iter().flat_map(|rule| rule.pairs(&self.rows))));
        all.into_iter().collect()
    }
}

fn tables(random: &mut Rng, rows: usize) -> Vec<Vec<Row>> {
    let alphabet: Vec<char> = match random.usize(..4) {
        0 => "ab  ".chars().collect(),
        1 => "abcdehwlrABC123۲３     -".chars().collect(),
        2 => "aeé\u{301}ÉßΣσжЖ𝐉J\u{30c}中😀 \t\u{a0} ,".chars().collect(),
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
    let dimensions = [1, 2, 3, 5, 16, 70][random.usize(..6)];
    let directions: Vec<Vec<i64>> =
        (0..3).map(|_| (0..dimensions).map(|_| random.i64(-4..5)).collect()).collect();
    let vector = |random: &mut Rng| {
        let (direction, noise) = (&directions[random.usize(..3)], random.i64(0..3));
        let vector: Vec<i64> = direction.iter().map(|x| x + random.i64(-noise..=noise)).collect();
        if random.usize(..12) == 0 { String::new() } else { format!("{vector:?}") }
    };
    let places = places(random);
    let object = |random: &mut Rng| {
        let [latitude, longitude] = places[random.usize(..places.len())];
        let tenths = random.usize(..20);
        let (second, tenth) = (tenths / 10, tenths % 10);
        let instants = [
            format!("2025-03-01 23:59:5{}.{tenth}", 8 + second),
            format!("2025-03-02T00:00:0{second}.{tenth}Z"),
            format!("2025-03-01T19:00:0{second}.{tenth}-05:00"),
        ];
        let object = serde_json::json!({
            "name": text(random),
            "tags": Vec::from_iter((0..random.usize(..5)).map(|_| text(random))),
            "lat": if random.usize(..20) == 0 { 90.5 } else { latitude },
            "lon": longitude,
            "born": date(random),
            "at": instants.get(random.usize(..31) / 10),
        });
        if random.usize(..15) == 0 { String::new() } else { object.to_string() }
    };
    let table = |random: &mut Rng| {
        let mut table: Vec<Row> = Vec::new();
        for _ in 0..if random.usize(..30) == 0 { random.usize(..2) } else { random.usize(rows / 3..=rows) } {
            let copy = random.choice(&table).filter(|_| random.usize(..8) == 0).cloned();
            table.push(copy.unwrap_or_else(|| {
                vec![
                    text(random),
                    text(random),
                    text(random),
                    number(random),
                    number(random),
                    vector(random),
                    vector(random),
                    object(random),
                ]
            }));
        }
        table
    };
    (0..random.usize(1..3)).map(|_| table(random)).collect()
}

/// A day near the end of 2011 or a leap day, in any of the usual forms. Some, such as 30 February, do not exist.
fn date(random: &mut Rng) -> String {
    let (year, month, day) = match random.usize(..4) {
        0 => (2011, 12, random.usize(29..32)),
        1 => (2012, 1, random.usize(1..4)),
        2 => (2012, 2, random.usize(27..31)),
        _ => (2012, 3, random.usize(1..4)),
    };
    let name = MONTHS[month - 1];
    let persian = |c: char| c.to_digit(10).and_then(|digit| char::from_u32('۰' as u32 + digit)).unwrap_or(c);
    match random.usize(..8) {
        0 => format!("{day} {name} {year}"),
        1 => format!("{name} {day}, {year}"),
        2 => format!("{day:02}/{month:02}/{year}"),
        3 => format!("{day}.{month}.{year}"),
        4 => format!("{year}{month:02}{day:02}"),
        5 => format!("{year}/{month}/{day}").chars().map(persian).collect(),
        6 => format!("{year}-{month:02}-{day:02}"),
        _ => "unknown".to_owned(),
    }
}

/// Places within a few kilometres, maybe around a pole or on the date line. A distance is only right to some
/// centimetres, so none is that close to another from the same place, nor to a threshold.
fn places(random: &mut Rng) -> Vec<[f64; 2]> {
    let (north, east, width) =
        [(0.0, 0.0, 0.01), (89.99, 0.0, 180.0), (-60.0, 180.0, 0.02)][random.usize(..3)];
    let mut places: Vec<[f64; 2]> = Vec::new();
    while places.len() < 16 {
        let longitude = (east + width * (2.0 * random.f64() - 1.0) + 180.0) % 360.0 - 180.0;
        places.push([north + 0.01 * random.f64(), longitude].map(|degrees| (degrees * 1e7).round() / 1e7));
        let is_clear = |&from: &[f64; 2]| {
            let distances = places.iter().filter(|&&to| to != from).map(|&to| kilometres(from, to));
            let mut marks: Vec<f64> = distances.chain((0..20).map(|step| 0.05 * f64::from(step))).collect();
            marks.sort_by(f64::total_cmp);
            marks.windows(2).all(|pair| pair[1] - pair[0] > 2e-4)
        };
        if !places.iter().all(is_clear) {
            places.pop();
        }
    }
    places
}

/// Two operands of one type that suit a measure's input.
fn operands(random: &mut Rng, input: Input, takes_times: bool) -> (Operand, Operand) {
    use Derivation::*;
    let (length, place) = (random.usize(1..4), [1, 2, -1, -2][random.usize(..4)]);
    let derived = [
        Exact,
        Prefix(length),
        Suffix(2),
        Digits,
        Concat,
        Alnum,
        Replace,
        Extract,
        Without,
        Lookup,
        Word(place),
        Sorted,
        Ascii,
        Soundex,
        Metaphone,
        Field,
    ];
    let choices: &[Derivation] = match (input, random.usize(..12)) {
        (Input::Scalar, 0..3) => &[Frequency],
        (Input::Scalar, 3 | 4) if takes_times => &[Timestamp],
        (Input::Scalar, 5 | 6) if takes_times => &[Date],
        (Input::Scalar, _) => &[Number],
        (Input::Vector, _) => &[Vector],
        (Input::Point, _) => &[Point],
        (Input::Set | Input::Bag | Input::Weighted, 0..3) => &[Cut, Items, Initials],
        (_, 6..) => &[Text],
        _ => &derived,
    };
    let operand = |random: &mut Rng| {
        let derivation = choices[random.usize(..choices.len())];
        let columns = match derivation {
            Number => 3..5,
            Vector => 5..7,
            Concat => 0..2,
            Field | Items | Initials | Timestamp | Date | Point => OBJECTS..OBJECTS + 1,
            _ => 0..3,
        };
        Operand { side: Side::BOTH[random.usize(..2)], column: random.usize(columns), derivation }
    };
    let x = operand(random);
    let y = if random.usize(..4) == 0 { operand(random) } else { x };
    let reads_one_row = random.usize(..12) == 0 && input != Input::Weighted;
    (x, Operand { side: if reads_one_row { x.side } else { !x.side }, ..y })
}

pub fn predicate(random: &mut Rng, measures: Measures) -> Predicate {
    let kind = random.usize(..26);
    let input = if kind < 3 || random.usize(..6) == 0 { Input::Scalar } else { Input::Set };
    let (x, y) = operands(random, input, true);
    match kind {
        0..3 => {
            let constant = (random.bool()
                && !matches!(x.derivation, Derivation::Timestamp | Derivation::Date))
            .then(|| 5 * random.i64(-2..7));
            Predicate {
                test: Test::Order { sign: ["<", "<=", ">", ">="][random.usize(..4)], constant },
                x,
                y,
            }
        }
        10 => Predicate { test: Test::Present, x, y },
        3..5 | 8 | 9 | 11 => Predicate { test: Test::Equal, x, y },
        5 => Predicate { test: Test::NotEqual, x, y },
        6 => Predicate { test: Test::Missing, x, y },
        7 => Predicate {
            test: Test::Constant("A"),
            x: Operand { column: 0, derivation: Derivation::Prefix(1), ..x },
            y,
        },
        _ => {
            let measure =
                random.choice(Vec::from_iter(MEASURES.iter().filter(|measure| measures(measure)))).unwrap();
            measured(random, measure)
        }
    }
}

fn measured(random: &mut Rng, measure: &'static Description) -> Predicate {
    let form = match random.usize(..8) {
        0 => Form::Best,
        1..4 if !measure.search.is_empty() => Form::Rank,
        _ => Form::Threshold,
    };
    in_form(random, measure, form)
}

pub fn in_form(random: &mut Rng, measure: &'static Description, form: Form) -> Predicate {
    let (x, mut y) = operands(random, measure.input, measure.takes_times);
    let scale = if form == Form::Threshold { measure.scale } else { Scale::Steps };
    if form != Form::Threshold {
        y.side = !x.side;
    }
    let hundredths = match scale {
        Scale::Similarity => {
            [0, 25, 50, 75, 80, 90, 100, random.u64(..100), random.u64(60..100)][random.usize(..9)]
        }
        // With no places there is no pair, which tests little.
        _ if form != Form::Threshold => {
            100 * [1, 1, 2, 2, 3, random.u64(..12), random.u64(1..60)][random.usize(..7)]
        }
        Scale::Steps | Scale::Shared => {
            100 * [0, 1, 1, 2, 2, 3, random.u64(..12), random.u64(..60)][random.usize(..8)]
        }
        Scale::Distance if measure.input == Input::Scalar => {
            [5 * random.u64(..20), 25 * random.u64(..9)][random.usize(..2)]
        }
        Scale::Distance => 5 * random.u64(..20),
    };
    let can_be_strict = if scale == Scale::Similarity {
        hundredths < 100
    } else {
        hundredths > 100 * u64::from(form != Form::Threshold)
    };
    let gram = if matches!(measure.input, Input::Text | Input::Scalar | Input::Vector | Input::Point) {
        0
    } else {
        random.usize(..4)
    };
    Predicate {
        test: Test::Measure {
            measure,
            hundredths,
            strict: can_be_strict && random.usize(..4) == 0,
            gram,
            form,
        },
        x,
        y,
    }
}

pub fn spelt(predicate: &Predicate) -> String {
    spelt_with(predicate.test, [predicate.x, predicate.y].map(|operand| operand.spelt()))
}

pub fn spelt_with(test: Test, [x, y]: [String; 2]) -> String {
    match test {
        Test::Equal => format!("{x} = {y}"),
        Test::NotEqual => format!("{x} != {y}"),
        Test::Missing => format!("missing({x})"),
        Test::Present => format!("not missing({x})"),
        Test::Order { sign, constant } => {
            format!("{x} {sign} {}", constant.map_or(y, |tenths| (tenths as f64 / 10.0).to_string()))
        }
        Test::Constant(constant) => format!("{x} = '{constant}'"),
        Test::Measure { measure, hundredths, strict, gram, form } => {
            let [x, y] =
                [x, y].map(|operand| if gram == 0 { operand } else { format!("qgrams({operand}, {gram})") });
            let (direction, equal) = (
                if measure.scale.rises() && form == Form::Threshold { '>' } else { '<' },
                if strict { "" } else { "=" },
            );
            let call = match form {
                Form::Threshold => format!("{}({x}, {y})", measure.name),
                Form::Rank => format!("rank({x}, {y})"),
                Form::Best => format!("best({}({x}, {y}))", measure.name),
            };
            format!("{call} {direction}{equal} {}.{:02}", hundredths / 100, hundredths % 100)
        }
    }
}
