//! Rules with their names expanded: the tree of predicates and operands.

use std::sync::Arc;

use hyperblocker_kernels::formula::Weight;
use hyperblocker_kernels::measure::Description;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::threshold::Threshold;
use serde::{Deserialize, Serialize};

use crate::base::ids::Side;
use crate::values::function::{Body, Call, Function};
use crate::values::text::{self, ITEMS};

/// The name of [`Test::Nearest`] in rules.
pub const RANK: &str = "rank";
/// The predicate that keeps the best pairs, by any measure, of those that the rest of its rule leaves.
pub const BEST: &str = "best";

/// Bytes of the rule text.
pub type Span = std::ops::Range<usize>;

#[derive(Clone, Debug)]
pub struct Rule {
    pub name: String,
    /// The rule holds if all the predicates of one of these do. There are several where the whole rule is an `or`, or an
    /// `or` has a `best` or a sum in it.
    pub alternatives: Vec<Vec<Predicate>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Predicate {
    pub test: Test,
    /// The first operand; for a predicate with parts, the first of theirs that reads a row.
    pub x: Expr,
    /// The second operand. A test that has none repeats `x` here.
    pub y: Expr,
    /// The predicates that it is made of, if any.
    pub parts: Arc<[Predicate]>,
    pub span: Span,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Test {
    Equal,
    NotEqual,
    Missing,
    Present,
    /// `<`, or `>` if it `is_reversed`.
    Order {
        is_reversed: bool,
        is_strict: bool,
    },
    /// `comparison` is the operator and the threshold as written.
    Measure {
        index: usize,
        threshold: Threshold,
        comparison: String,
    },
    /// `rank`, by the measure with this index. The threshold is the number of places.
    Nearest {
        index: usize,
        threshold: Threshold,
        comparison: String,
    },
    /// `best`, with the same fields.
    Best {
        index: usize,
        threshold: Threshold,
        comparison: String,
    },
    /// `rarity(x, y)`, which is read for its value.
    Rarity,
    /// Whether the first or second operand of a `rarity` is at least so rare, in millionths. Only indexes need it.
    Rare {
        operand: usize,
        least: u32,
    },
    /// All the parts hold.
    All,
    /// Some part holds.
    Either,
    /// The one part does not hold.
    Not,
    /// A sum reaches `least` millionths.
    Sum {
        sum: Arc<Sum>,
        least: i64,
        comparison: String,
    },
    /// All the parts hold for some choice of the items that they read with `any`. If it `is_scored`, the last part is not
    /// tested: it is the measure or rarity by which some of those choices are the best.
    Items {
        is_scored: bool,
    },
    /// `best` by the score of its one part, which is a sum or scored items.
    BestOf {
        threshold: Threshold,
        comparison: String,
    },
}

/// A sum of evidence. Its levels name their conditions and rarities by their places among the predicate's parts.
#[derive(Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Sum {
    /// As it is written, with the names of its terms.
    pub text: String,
    pub terms: Vec<Term>,
    /// The total of its plain decimals, in millionths.
    pub constant: i64,
    /// The parts of it that `let` has named, with inner ones first.
    pub named: Vec<NamedTerms>,
}

/// One `levels`. If it is subtracted, its weights are negated.
#[derive(Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Term {
    /// The last has no condition. It has a weight of 0 if the rule gives no `else`.
    pub levels: Vec<Level>,
}

#[derive(Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Level {
    pub condition: Option<usize>,
    /// Whether the condition is written as the one word `missing`.
    pub is_short: bool,
    pub weight: Weight,
    pub rarity: Option<usize>,
}

#[derive(Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct NamedTerms {
    pub name: String,
    pub terms: std::ops::Range<usize>,
    pub constant: i64,
}

impl Level {
    /// Its least and greatest weight, where no rarity is above `rarest`.
    pub fn range(&self, rarest: u32) -> [i64; 2] {
        let [common, rare] = [0, rarest].map(|rarity| self.weight.at(rarity));
        [common.min(rare), common.max(rare)]
    }
}

impl Term {
    /// Its least and greatest weight, given the most that the rarity in each part can be.
    pub fn range(&self, rarest: &impl Fn(usize) -> u32) -> [i64; 2] {
        let ranges = self.levels.iter().map(|level| level.range(level.rarity.map_or(0, rarest)));
        ranges.reduce(|[a, b], [c, d]| [a.min(c), b.max(d)]).unwrap_or_default()
    }
}

impl Sum {
    /// Bounds on its value, as for [`Term::range`].
    pub fn range(&self, rarest: &impl Fn(usize) -> u32) -> [i64; 2] {
        self.terms
            .iter()
            .map(|term| term.range(rarest))
            .fold([self.constant; 2], |[a, b], [c, d]| [a + c, b + d])
    }
}

impl Test {
    /// The measure that it uses, if any.
    pub fn measure(&self) -> Option<&'static Description> {
        match self {
            Self::Measure { index, .. } | Self::Nearest { index, .. } | Self::Best { index, .. } => {
                Some(&MEASURES[*index])
            }
            _ => None,
        }
    }

    /// The name that a rule calls it by, if it has a score.
    pub fn name(&self) -> Option<&'static str> {
        self.measure().map(|measure| if matches!(self, Self::Nearest { .. }) { RANK } else { measure.name })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum ExprKind {
    /// A column of `t` or `s`. `fields` is the path into a struct, as in `t.address.city`.
    Column {
        side: Side,
        name: String,
        fields: Vec<String>,
    },
    Constant(String),
    /// A function with its settings, and its operands.
    Call(Call, Vec<Expr>),
}

/// What an operand evaluates to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Text,
    Number,
    Date,
    Timestamp,
    Grams,
    Items,
    Vector,
    Point,
}

impl Expr {
    pub fn type_of(&self) -> Type {
        let ExprKind::Call(call, operands) = &self.kind else { return Type::Text };
        match call.body() {
            _ if call.maps_text() && operands[0].type_of() == Type::Items => Type::Items,
            Body::Items | Body::Words | Body::Split(_) => Type::Items,
            Body::Timestamp => Type::Timestamp,
            Body::Point => Type::Point,
            Body::Number | Body::Frequency | Body::DatePart(_) => Type::Number,
            Body::Date => Type::Date,
            Body::Qgrams => Type::Grams,
            Body::Vector => Type::Vector,
            Body::Text(..) | Body::Exact | Body::Concat | Body::Any => Type::Text,
        }
    }

    /// The size of the grams, if it is a call of `qgrams`.
    pub fn gram(&self) -> Option<u32> {
        if let ExprKind::Call(call, _) = &self.kind { call.gram() } else { None }
    }

    /// Every column that it reads, with its row.
    pub fn columns(&self) -> Vec<(Side, &str)> {
        match &self.kind {
            ExprKind::Column { side, name, .. } => vec![(*side, name)],
            ExprKind::Constant(_) => Vec::new(),
            ExprKind::Call(_, arguments) => arguments.iter().flat_map(Self::columns).collect(),
        }
    }

    /// Every call within it, itself included.
    pub fn calls(&self) -> Vec<&Call> {
        let ExprKind::Call(call, operands) = &self.kind else { return Vec::new() };
        [call].into_iter().chain(operands.iter().flat_map(Self::calls)).collect()
    }

    /// Each `any` within it.
    pub fn choices(&self) -> Vec<&Self> {
        match &self.kind {
            ExprKind::Call(call, _) if matches!(call.body(), Body::Any) => vec![self],
            ExprKind::Call(_, operands) => operands.iter().flat_map(Self::choices).collect(),
            _ => Vec::new(),
        }
    }

    /// The items that it chooses from, if it is a call of `any`.
    pub fn list_of_choice(&self) -> Self {
        match &self.kind {
            ExprKind::Call(_, lists) if lists[0].type_of() == Type::Items => lists[0].clone(),
            ExprKind::Call(any, lists) => {
                let items =
                    Call { function: Function::named("items").expect("the table has it"), ..any.clone() };
                Self { kind: ExprKind::Call(items, lists.clone()), span: self.span.clone() }
            }
            _ => self.clone(),
        }
    }

    /// Its text as an operand of `t`, in lower case. Two `any` of one row with the same spelling are one item.
    pub fn spelling(&self) -> String {
        let mut left = self.clone();
        if self.side() == Some(Side::Right) {
            left.mirror();
        }
        text::to_normal(&left.to_string())
    }

    /// The text, if it is a constant.
    pub fn constant(&self) -> Option<&str> {
        if let ExprKind::Constant(text) = &self.kind { Some(text) } else { None }
    }

    /// The row that it reads; `None` for a constant.
    pub fn side(&self) -> Option<Side> {
        self.columns().first().map(|&(side, _)| side)
    }

    fn mirror(&mut self) {
        match &mut self.kind {
            ExprKind::Column { side, .. } => *side = !*side,
            ExprKind::Constant(_) => {}
            ExprKind::Call(_, arguments) => arguments.iter_mut().for_each(Self::mirror),
        }
    }
}

impl Predicate {
    pub fn new(test: Test, x: Expr, y: Expr, span: Span) -> Self {
        Self { test, x, y, parts: Arc::default(), span }
    }

    /// A test of one or more other predicates.
    pub fn of_parts(test: Test, parts: Vec<Self>, span: Span) -> Self {
        let x = parts[0].row_operand().clone();
        Self { test, y: x.clone(), x, parts: parts.into(), span }
    }

    /// Its first operand that reads a row.
    pub fn row_operand(&self) -> &Expr {
        if self.x.side().is_some() { &self.x } else { &self.y }
    }

    /// The predicates within it that have no parts, or else itself.
    pub fn leaves(&self) -> Vec<&Self> {
        if self.parts.is_empty() { vec![self] } else { self.parts.iter().flat_map(Self::leaves).collect() }
    }

    /// Each `any` in it that is not in a scope of its own.
    pub fn open_choices(&self) -> Vec<&Expr> {
        match self.test {
            Test::All | Test::Either => self.parts.iter().flat_map(Self::open_choices).collect(),
            _ if !self.parts.is_empty() => Vec::new(),
            _ => [&self.x, &self.y].into_iter().flat_map(Expr::choices).collect(),
        }
    }

    /// Whether it or any predicate within it has such a test.
    pub fn has(&self, is_wanted: &impl Fn(&Test) -> bool) -> bool {
        is_wanted(&self.test) || self.parts.iter().any(|part| part.has(is_wanted))
    }

    pub fn is_best(&self) -> bool {
        matches!(self.test, Test::Best { .. } | Test::BestOf { .. })
    }

    /// The same predicate with `t` and `s` exchanged.
    pub fn mirrored(&self) -> Self {
        let mut mirrored = self.clone();
        mirrored.x.mirror();
        mirrored.y.mirror();
        mirrored.parts = self.parts.iter().map(Self::mirrored).collect();
        mirrored
    }

    /// The row that each operand is evaluated on. A constant goes with the operand opposite it. For a predicate with parts,
    /// it is the row of its first operand and then the other row.
    pub fn sides(&self) -> [Side; 2] {
        let x = self.x.side();
        let y = if self.parts.is_empty() { self.y.side() } else { x.map(|side| !side) };
        [x.or(y), y.or(x)].map(|side| side.unwrap_or(Side::Left))
    }

    /// The size of the q-grams that it compares; [`ITEMS`]; or 0 for words.
    pub fn gram(&self) -> u32 {
        // No text is as long as `ITEMS - 1`, so larger sizes all mean the same.
        let gram = |expr: &Expr| match expr.type_of() {
            Type::Items => ITEMS,
            _ => expr.gram().map_or(0, |size| size.min(ITEMS - 1)),
        };
        gram(&self.x).max(gram(&self.y))
    }

    /// The text before the comparison, such as `jaccard(t.a, s.a)`, if the predicate has a score.
    pub fn score_name(&self) -> Option<String> {
        match &self.test {
            Test::Sum { sum, .. } => Some(sum.text.clone()),
            Test::Items { is_scored: true } | Test::BestOf { .. } => self.parts.last()?.score_name(),
            test => Some(format!("{}({}, {})", test.name()?, self.x, self.y)),
        }
    }
}

/// Whether `c` can be part of a name that has no quotes.
pub fn is_name_char(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// A column's name as a rule writes it, in quotes if it needs them.
pub fn spelt(name: &str) -> String {
    if !name.is_empty() && name.chars().all(is_name_char) {
        name.to_owned()
    } else {
        format!("\"{}\"", name.replace('"', "\"\""))
    }
}
