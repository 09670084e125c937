//! The naive oracle for `or`, `not`, `any` and sums. It tries every choice of items for the whole of a rule, and adds up every
//! term, as the manual says.

use std::collections::{BTreeMap, BTreeSet};

use hyperblocker::internal::Side;
use hyperblocker_kernels::score::Score;

use super::operands::{Derivation, OBJECTS, Operand, Row, normal};
use super::oracle::{Cell, Predicate, Test, closeness};
use super::random::{spelt, spelt_with};

/// The spellings of `any` that a row has. The first two choose from the same list.
pub const LISTS: [&str; 3] = ["any(#.o.tags)", "any(items(#.o.tags))", "any(#.m, '.')"];

/// For each side and each of [`LISTS`], the index of the chosen item.
type Choice = [[usize; 3]; 2];
/// Something of the rows `t` and `s`, given a choice of their items.
type OfPair<T> = Box<dyn Fn([usize; 2], &Choice) -> T>;

#[derive(Clone, Copy)]
pub enum Value {
    Cell(Operand),
    Item { side: Side, list: usize, form: Form },
}

/// What is made of an item.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Whole,
    Initial,
    /// Joined to the cell in column `a`.
    Joined,
    /// The rows that have an item with its initial.
    Frequency,
}

#[derive(Clone)]
pub enum Condition {
    Plain(Predicate),
    Compared(Test, [Value; 2]),
    All(Vec<Condition>),
    Either(Vec<Condition>),
    Not(Box<Condition>),
    /// The threshold is in millionths, and is strict if the flag is set.
    Reaches(Sum, i64, bool),
}

#[derive(Clone)]
pub struct Sum {
    pub terms: Vec<Term>,
    pub constant: i64,
}

#[derive(Clone)]
pub struct Term {
    pub is_subtracted: bool,
    /// The weight of a first level `missing`, and the operands that it stands for.
    pub missing: Option<(i64, [Value; 2])>,
    pub levels: Vec<Level>,
    pub otherwise: Option<i64>,
}

#[derive(Clone)]
pub struct Level {
    pub condition: Condition,
    pub weight: i64,
    /// Its factor, its operands and its cap.
    pub rarity: Option<(i64, [Value; 2], Option<i64>)>,
}

pub struct Rule {
    pub conditions: Vec<Condition>,
    /// The sum or the measure under `best`, whose threshold is not used, and the number of places.
    pub best: Option<(Condition, usize)>,
}

fn decimal(millionths: i64) -> String {
    format!("{:.6}", millionths as f64 / 1e6)
}

fn items(list: usize, row: &Row) -> Vec<String> {
    let tags = Operand { side: Side::Left, column: OBJECTS, derivation: Derivation::Items };
    let all = if list < 2 {
        tags.values(std::slice::from_ref(row)).remove(0).unwrap_or_default()
    } else {
        row[3].replace('.', "\n")
    };
    BTreeSet::from_iter(all.lines().map(normal).filter(|item| !item.is_empty())).into_iter().collect()
}

impl Value {
    fn side(self) -> Side {
        match self {
            Self::Cell(operand) => operand.side,
            Self::Item { side, .. } => side,
        }
    }

    fn text(self) -> String {
        let text = match self {
            Self::Cell(operand) => operand.spelt(),
            Self::Item { list, form, .. } => match form {
                Form::Whole => LISTS[list].to_owned(),
                Form::Initial => format!("prefix({}, 1)", LISTS[list]),
                Form::Joined => format!("concat(#.a, {})", LISTS[list]),
                Form::Frequency => format!("frequency(prefix({}, 1))", LISTS[list]),
            },
        };
        text.replace('#', self.side().pick("t", "s"))
    }

    /// For each row, its value under each of its items. An empty list has one item, which is missing.
    fn values(self, tables: &[Vec<Row>]) -> Vec<Vec<Option<String>>> {
        let rows = self.side().of(tables);
        let Self::Item { list, form, .. } = self else {
            let Self::Cell(operand) = self else { unreachable!() };
            return operand.values(rows).into_iter().map(|value| vec![value]).collect();
        };
        let of_row = |row: &Row| {
            let mut items = items(list, row);
            items.resize(items.len().max(1), String::new());
            let value = |item: String| match form {
                Form::Whole => item,
                Form::Initial | Form::Frequency => item.chars().take(1).collect(),
                Form::Joined => format!("{} {item}", normal(&row[0])).trim().to_owned(),
            };
            Vec::from_iter(items.into_iter().map(value).map(|value| (!value.is_empty()).then_some(value)))
        };
        let values = Vec::from_iter(rows.iter().map(of_row));
        let tenths = |value: &Option<String>| {
            Some((10 * values.iter().filter(|row| row.contains(value)).count()).to_string())
                .filter(|_| value.is_some())
        };
        if form == Form::Frequency {
            values.iter().map(|row| row.iter().map(tenths).collect()).collect()
        } else {
            values
        }
    }

    /// Where its value is among [`Self::values`].
    fn place(self, rows: [usize; 2], choice: &Choice) -> (usize, usize) {
        (rows[self.side()], if let Self::Item { side, list, .. } = self { choice[side][list] } else { 0 })
    }
}

/// Applies a function to the cells of two operands.
fn of_cells<T>(
    values: [Value; 2],
    gram: usize,
    tables: &[Vec<Row>],
    function: impl Fn([Option<&Cell>; 2]) -> T + 'static,
) -> OfPair<T> {
    let cells = values.map(|value| {
        let row = |row: Vec<Option<String>>| {
            Vec::from_iter(row.into_iter().map(|text| Some(Cell::new(text?, gram))))
        };
        Vec::from_iter(value.values(tables).into_iter().map(row))
    });
    Box::new(move |rows, choice| {
        function([0, 1].map(|at| {
            let (row, item) = values[at].place(rows, choice);
            cells[at][row][item].as_ref()
        }))
    })
}

/// The greatest result of `function` over all the choices of items that `values` have.
fn over_choices<T: Ord + 'static>(values: &[Value], tables: &[Vec<Row>], function: OfPair<T>) -> OfPair<T> {
    let list = |value: &Value| {
        if let &Value::Item { side, list, .. } = value { Some((side.index(), list)) } else { None }
    };
    let lengths = |(side, list): (usize, usize)| {
        (
            (side, list),
            Vec::from_iter(Side::BOTH[side].of(tables).iter().map(|row| items(list, row).len().max(1))),
        )
    };
    let lists = BTreeMap::from_iter(values.iter().filter_map(list).map(lengths));
    Box::new(move |rows, _| {
        let mut choices = vec![Choice::default()];
        for (&(side, list), lengths) in &lists {
            let with = |mut choice: Choice| {
                (0..lengths[rows[side]]).map(move |item| {
                    choice[side][list] = item;
                    choice
                })
            };
            choices = choices.into_iter().flat_map(with).collect();
        }
        choices.iter().map(|choice| function(rows, choice)).max().unwrap()
    })
}

/// The rarity of the commoner of two values, in millionths.
fn rarity(values: [Value; 2], tables: &[Vec<Row>]) -> OfPair<i64> {
    let mut counts = BTreeMap::<String, f64>::new();
    // An operand on both sides of one table is counted twice here, which changes no share.
    for row in values.iter().flat_map(|value| value.values(tables)) {
        BTreeSet::from_iter(row.into_iter().flatten())
            .into_iter()
            .for_each(|value| *counts.entry(value).or_default() += 1.0);
    }
    let total: f64 = counts.values().sum();
    of_cells(values, 0, tables, move |cells| match cells {
        [Some(x), Some(y)] => (-1e6 * (counts[&x.text].max(counts[&y.text]) / total).log2()).round() as i64,
        _ => 0,
    })
}

impl Condition {
    /// The operands whose items are chosen outside it.
    fn open(&self) -> Vec<Value> {
        match self {
            Self::Compared(_, values) => values.to_vec(),
            Self::All(parts) | Self::Either(parts) => parts.iter().flat_map(Self::open).collect(),
            _ => Vec::new(),
        }
    }

    fn first_side(&self) -> Side {
        match self {
            Self::Plain(predicate) => predicate.x.side,
            Self::Compared(_, [x, _]) => x.side(),
            Self::All(parts) | Self::Either(parts) => parts[0].first_side(),
            Self::Not(inner) => inner.first_side(),
            Self::Reaches(sum, ..) => sum.terms[0].levels[0].condition.first_side(),
        }
    }

    fn verdicts(&self, tables: &[Vec<Row>]) -> OfPair<bool> {
        match *self {
            Self::Plain(predicate) => {
                let holds = predicate.verdicts(tables, &[]);
                Box::new(move |[t, s], _| holds(t, s))
            }
            Self::Compared(test, values) => {
                let gram = if let Test::Measure { gram, .. } = test { gram } else { 0 };
                of_cells(values, gram, tables, move |[x, y]| test.holds(x, y))
            }
            Self::All(ref parts) | Self::Either(ref parts) => {
                let deciding = matches!(self, Self::Either(_));
                let parts = Vec::from_iter(parts.iter().map(|part| part.verdicts(tables)));
                Box::new(move |rows, choice| {
                    parts.iter().any(|holds| holds(rows, choice) == deciding) == deciding
                })
            }
            Self::Not(ref inner) => {
                let holds = over_choices(&inner.open(), tables, inner.verdicts(tables));
                Box::new(move |rows, choice| !holds(rows, choice))
            }
            Self::Reaches(ref sum, least, is_strict) => {
                let sums = sum.values(tables);
                Box::new(move |rows, _| sums(rows) >= least + i64::from(is_strict))
            }
        }
    }

    /// It gives each sum's terms names, and adds their lines to `names`.
    fn text(&self, rule: &str, names: &mut Vec<String>) -> String {
        let mut joined = |parts: &[Self], word| {
            format!("({})", Vec::from_iter(parts.iter().map(|part| part.text(rule, names))).join(word))
        };
        match self {
            Self::Plain(predicate) => spelt(predicate),
            Self::Compared(test, values) => spelt_with(*test, values.map(Value::text)),
            Self::All(parts) => joined(parts, " and "),
            Self::Either(parts) => joined(parts, " or "),
            Self::Not(inner) => format!("not {}", inner.text(rule, names)),
            Self::Reaches(sum, least, is_strict) => format!(
                "{} {} {}",
                sum.text(rule, names),
                if *is_strict { ">" } else { ">=" },
                decimal(*least)
            ),
        }
    }
}

impl Sum {
    /// Its value for two rows, in millionths.
    pub fn values(&self, tables: &[Vec<Row>]) -> Box<dyn Fn([usize; 2]) -> i64> {
        let terms = Vec::from_iter(
            self.terms.iter().map(|term| (if term.is_subtracted { -1 } else { 1 }, term.levels(tables))),
        );
        let constant = self.constant;
        Box::new(move |rows| {
            let weight = |levels: &[OfPair<Option<i64>>]| {
                levels.iter().find_map(|level| level(rows, &Choice::default())).unwrap_or(0)
            };
            constant + terms.iter().map(|(sign, levels)| sign * weight(levels)).sum::<i64>()
        })
    }

    fn text(&self, rule: &str, names: &mut Vec<String>) -> String {
        let mut text = decimal(self.constant);
        for term in &self.terms {
            let levels = term.text(rule, names);
            names.push(format!("let {rule}_{} = {levels}\n", names.len()));
            text += &format!(" {} {rule}_{}", if term.is_subtracted { '-' } else { '+' }, names.len() - 1);
        }
        text
    }
}

impl Term {
    /// Each level's weight, where its condition holds.
    fn levels(&self, tables: &[Vec<Row>]) -> Vec<OfPair<Option<i64>>> {
        let missing = self.missing.map(|(weight, values)| -> OfPair<_> {
            let all = values.map(|value| (value.side(), value.values(tables)));
            Box::new(move |rows, _| {
                all.iter()
                    .any(|(side, values)| values[rows[*side]].iter().all(Option::is_none))
                    .then_some(weight)
            })
        });
        let stated =
            self.levels.iter().map(|&Level { ref condition, weight, rarity: weighing }| -> OfPair<_> {
                let holds = condition.verdicts(tables);
                let rarities = weighing.map(|(_, values, _)| rarity(values, tables));
                let open =
                    [condition.open(), weighing.map_or(Vec::new(), |(_, values, _)| values.into())].concat();
                let of_items = move |rows, choice: &Choice| {
                    holds(rows, choice).then(|| rarities.as_ref().map_or(0, |rarity| rarity(rows, choice)))
                };
                let rarest = over_choices(&open, tables, Box::new(of_items));
                let added = move |rarity: i64| {
                    weighing.map_or(0.0, |(factor, _, cap)| {
                        (factor * rarity.min(cap.unwrap_or(i64::MAX))) as f64 / 1e6
                    })
                };
                Box::new(move |rows, choice| {
                    rarest(rows, choice).map(|rarity| weight + added(rarity).round() as i64)
                })
            });
        let otherwise = self.otherwise;
        missing
            .into_iter()
            .chain(stated)
            .chain([Box::new(move |_, _: &Choice| otherwise) as OfPair<_>])
            .collect()
    }

    fn text(&self, rule: &str, names: &mut Vec<String>) -> String {
        let stated = self.levels.iter().map(|Level { condition, weight, rarity }| {
            let rarity = rarity.map_or(String::new(), |(factor, [x, y], cap)| {
                let cap = cap.map_or(String::new(), |cap| format!(", {}", decimal(cap)));
                format!(" + {} * rarity({}, {}{cap})", decimal(factor), x.text(), y.text())
            });
            format!("{} -> {}{rarity}", condition.text(rule, names), decimal(*weight))
        });
        let missing = self.missing.map(|(weight, _)| format!("missing -> {}", decimal(weight)));
        let otherwise = self.otherwise.map(|weight| format!("else -> {}", decimal(weight)));
        format!(
            "levels({})",
            Vec::from_iter(missing.into_iter().chain(stated).chain(otherwise)).join(",\n    ")
        )
    }
}

impl Rule {
    /// The rule, after the names that it uses.
    pub fn text(&self, name: &str) -> String {
        let mut names = Vec::new();
        let mut parts =
            Vec::from_iter(self.conditions.iter().map(|condition| condition.text(name, &mut names)));
        parts.extend(self.best.iter().map(|(score, places)| {
            let compared = score.text(name, &mut names);
            format!("best({}) <= {places}", compared.rsplitn(3, ' ').last().unwrap())
        }));
        format!("{}{name}: {}\n", names.concat(), parts.join(" and "))
    }

    /// The pairs that it holds for; in one table, in either direction.
    pub fn pairs(&self, tables: &[Vec<Row>]) -> Vec<(u32, u32)> {
        let conditions = Condition::All(self.conditions.clone());
        let holds = conditions.verdicts(tables);
        let score: OfPair<Option<Score>> = match &self.best {
            Some((Condition::Reaches(sum, ..), _)) => {
                let sums = sum.values(tables);
                Box::new(move |rows, _| Some(Score::of_float(sums(rows) as f64)))
            }
            &Some((Condition::Compared(Test::Measure { measure, gram, .. }, values), _)) => {
                of_cells(values, gram, tables, move |[x, y]| closeness(measure, [x?, y?]))
            }
            _ => Box::new(|_, _| Some(Score::ZERO)),
        };
        let open =
            [conditions.open(), self.best.as_ref().map_or(Vec::new(), |(score, _)| score.open())].concat();
        let best = over_choices(
            &open,
            tables,
            Box::new(move |rows, choice| holds(rows, choice).then(|| score(rows, choice))?),
        );
        let (side, places) = self
            .best
            .as_ref()
            .map_or((Side::Left, usize::MAX), |(score, places)| (score.first_side(), *places));
        let mut pairs = Vec::new();
        for chooser in 0..side.of(tables).len() {
            let rivals = (0..(!side).of(tables).len()).filter(|&other| tables.len() == 2 || other != chooser);
            let rivals = rivals.map(|other| side.pick([chooser, other], [other, chooser]));
            let scored =
                Vec::from_iter(rivals.filter_map(|rows| Some((rows, best(rows, &Choice::default())?))));
            let is_placed = |ours: Score| {
                places == usize::MAX || scored.iter().filter(|(_, theirs)| *theirs > ours).count() < places
            };
            for &([t, s], _) in scored.iter().filter(|(_, score)| is_placed(*score)) {
                pairs.push(if tables.len() == 1 && s < t {
                    (s as u32, t as u32)
                } else {
                    (t as u32, s as u32)
                });
            }
        }
        pairs
    }
}
