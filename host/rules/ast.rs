//! Rules as written: the syntax tree, and its text.

use std::fmt;

use hyperblocker_kernels::measure::Description;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::threshold::Threshold;
use serde::{Deserialize, Serialize};

use crate::base::ids::Side;
use crate::values::function::{Body, Call};
use crate::values::text::ITEMS;

/// The name of [`Test::Nearest`] in rules.
pub const RANK: &str = "rank";
/// The predicate that keeps the best pairs, by any measure, of those that the rest of its rule leaves.
pub const BEST: &str = "best";

/// Bytes of the rule text.
pub type Span = std::ops::Range<usize>;

#[derive(Clone, Debug)]
pub struct Rule {
    pub name: String,
    pub predicates: Vec<Predicate>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Predicate {
    pub test: Test,
    pub x: Expr,
    /// The second operand. [`Test::Missing`] and [`Test::Present`] have none, and repeat `x` here.
    pub y: Expr,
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
}

impl Test {
    /// The measure that it uses, if any.
    pub fn measure(&self) -> Option<&'static Description> {
        match self {
            Self::Measure { index, .. } | Self::Nearest { index, .. } | Self::Best { index, .. } => {
                Some(&MEASURES[*index])
            }
            Self::Equal | Self::NotEqual | Self::Missing | Self::Present | Self::Order { .. } => None,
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
            Body::Items | Body::Words => Type::Items,
            Body::Timestamp => Type::Timestamp,
            Body::Point => Type::Point,
            Body::Number | Body::Frequency => Type::Number,
            Body::Date => Type::Date,
            Body::Qgrams => Type::Grams,
            Body::Vector => Type::Vector,
            Body::Text(..) | Body::Exact | Body::Concat => Type::Text,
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
    /// The same predicate with `t` and `s` exchanged.
    pub fn mirrored(&self) -> Self {
        let mut mirrored = self.clone();
        mirrored.x.mirror();
        mirrored.y.mirror();
        mirrored
    }

    /// The row that each operand is evaluated on. A constant goes with the operand opposite it.
    pub fn sides(&self) -> [Side; 2] {
        let (x, y) = (self.x.side(), self.y.side());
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
        Some(format!("{}({}, {})", self.test.name()?, self.x, self.y))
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

impl fmt::Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.kind {
            ExprKind::Column { side, name, fields } => {
                write!(f, "{}.{}", side.pick('t', 's'), spelt(name))?;
                fields.iter().try_for_each(|field| write!(f, ".{}", spelt(field)))
            }
            ExprKind::Constant(text) => write!(f, "'{}'", text.replace('\'', "''")),
            ExprKind::Call(call, operands) => {
                let settings = call.settings.iter().map(ToString::to_string);
                let arguments: Vec<_> = operands.iter().map(Self::to_string).chain(settings).collect();
                write!(f, "{}({})", call.function.name(), arguments.join(", "))
            }
        }
    }
}

impl fmt::Display for Predicate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (x, y) = (&self.x, &self.y);
        match &self.test {
            Test::Equal => write!(f, "{x} = {y}"),
            Test::NotEqual => write!(f, "{x} != {y}"),
            Test::Missing => write!(f, "missing({x})"),
            Test::Present => write!(f, "not missing({x})"),
            &Test::Order { is_reversed, is_strict } => {
                let is_numeral = |text: &&str| {
                    text.starts_with(|c: char| c.is_ascii_digit() || c == '-') && text.parse::<f64>().is_ok()
                };
                let [x, y] = [x, y]
                    .map(|expr| expr.constant().filter(is_numeral).map_or(expr.to_string(), str::to_owned));
                write!(
                    f,
                    "{x} {}{} {y}",
                    if is_reversed { '>' } else { '<' },
                    if is_strict { "" } else { "=" }
                )
            }
            Test::Best { comparison, .. } => {
                write!(f, "{BEST}({}) {comparison}", self.score_name().unwrap_or_default())
            }
            Test::Measure { comparison, .. } | Test::Nearest { comparison, .. } => {
                write!(f, "{} {comparison}", self.score_name().unwrap_or_default())
            }
        }
    }
}

/// On one line or, with `{:#}`, a predicate to a line.
impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let predicates: Vec<_> = self.predicates.iter().map(ToString::to_string).collect();
        write!(f, "{}: {}", self.name, predicates.join(if f.alternate() { "\n    and " } else { " and " }))
    }
}
