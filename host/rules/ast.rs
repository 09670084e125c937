//! Rules as written: the syntax tree, and its text.

use std::fmt;

use hyperblocker_kernels::measure::Description;
use hyperblocker_kernels::measures::MEASURES;
use hyperblocker_kernels::threshold::Threshold;

use crate::base::ids::Side;

/// The name of [`Test::Nearest`] in rules.
pub const RANK: &str = "rank";
/// The predicate that keeps the best pairs, by any measure, of those that the rest of its rule leaves.
pub const BEST: &str = "best";

/// Stands in place of a size of q-grams, where the tokens are items.
pub const ITEMS: u32 = u32::MAX;

/// Bytes of the rule text.
pub type Span = std::ops::Range<usize>;

#[derive(Clone, Debug)]
pub struct Rule {
    pub name: String,
    pub predicates: Vec<Predicate>,
}

#[derive(Clone, Debug)]
pub struct Predicate {
    pub test: Test,
    pub x: Expr,
    /// `x` again under [`Test::Missing`] and [`Test::Present`].
    pub y: Expr,
    pub span: Span,
}

#[derive(Clone, Debug)]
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

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    /// With the path to one of its `fields`, if that is what is read.
    Column {
        side: Side,
        name: String,
        fields: Vec<String>,
    },
    Constant(String),
    Call(Function, Vec<Expr>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Function {
    Exact,
    Number(Option<DecimalMark>),
    Date(Option<DateOrder>),
    Prefix(u32),
    Suffix(u32),
    Digits,
    Ascii,
    Soundex,
    Concat,
    Qgrams(u32),
    Vector,
    Alnum,
    Word(i32),
    Sorted,
    Metaphone,
    Timestamp(Option<DateOrder>),
    Point,
    Frequency,
    /// This and the next four have their settings as constants, after the operand.
    Items,
    Replace,
    Extract,
    Without,
    Lookup,
    /// A text's words as items, where it is compared with items. No rule file can name it.
    Words,
    /// A function of text that code outside the engine adds to a rule, with two settings for it. No rule
    /// file can name one.
    External(&'static ExternalFunction, [u32; 2]),
}

/// See [`Function::External`]. Two with one name are the same function.
#[derive(Debug)]
pub struct ExternalFunction {
    pub name: &'static str,
    /// Appends the function's value for a text that is not missing.
    pub apply: fn(&str, [u32; 2], &mut String),
}

impl PartialEq for ExternalFunction {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for ExternalFunction {}

impl std::hash::Hash for ExternalFunction {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

/// The character before a number's fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DecimalMark {
    /// `1,200.50`
    Point,
    /// `1.200,50`
    Comma,
}

/// The order of the parts of a date such as `01/02/03`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
    /// Year, month, day.
    Ymd,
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

impl Function {
    pub const ALL: [Self; 23] = [
        Self::Exact,
        Self::Number(None),
        Self::Date(None),
        Self::Prefix(0),
        Self::Suffix(0),
        Self::Digits,
        Self::Ascii,
        Self::Soundex,
        Self::Concat,
        Self::Qgrams(0),
        Self::Vector,
        Self::Alnum,
        Self::Word(0),
        Self::Sorted,
        Self::Metaphone,
        Self::Timestamp(None),
        Self::Point,
        Self::Frequency,
        Self::Items,
        Self::Replace,
        Self::Extract,
        Self::Without,
        Self::Lookup,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Number(_) => "number",
            Self::Date(_) => "date",
            Self::Prefix(_) => "prefix",
            Self::Suffix(_) => "suffix",
            Self::Digits => "digits",
            Self::Ascii => "ascii",
            Self::Soundex => "soundex",
            Self::Concat => "concat",
            Self::Qgrams(_) => "qgrams",
            Self::Vector => "vector",
            Self::Alnum => "alnum",
            Self::Word(_) => "word",
            Self::Sorted => "sorted",
            Self::Metaphone => "metaphone",
            Self::Timestamp(_) => "timestamp",
            Self::Point => "point",
            Self::Frequency => "frequency",
            Self::Items => "items",
            Self::Replace => "replace",
            Self::Extract => "extract",
            Self::Without => "without",
            Self::Lookup => "lookup",
            Self::Words => "words",

            Self::External(function, _) => function.name,
        }
    }

    /// Whether it turns one text into another, and so applies to each of some items.
    pub fn maps_text(self) -> bool {
        self.normalises()
            || matches!(
                self,
                Self::Prefix(_)
                    | Self::Suffix(_)
                    | Self::Digits
                    | Self::Ascii
                    | Self::Soundex
                    | Self::Qgrams(_)
            )
    }

    /// Whether its result is put in normal form, whatever its operand was.
    pub fn normalises(self) -> bool {
        matches!(
            self,
            Self::Alnum
                | Self::Word(_)
                | Self::Sorted
                | Self::Metaphone
                | Self::Replace
                | Self::Extract
                | Self::Without
                | Self::Lookup
        )
    }

    /// The argument that follows the operand, as it is written.
    pub fn setting(self) -> Option<String> {
        Some(match self {
            Self::Prefix(n) | Self::Suffix(n) | Self::Qgrams(n) | Self::External(_, [n, _]) => n.to_string(),
            Self::Word(n) => n.to_string(),
            Self::Timestamp(order) => return Self::Date(order).setting(),
            Self::Number(Some(DecimalMark::Point)) => "'.'".into(),
            Self::Number(Some(DecimalMark::Comma)) => "','".into(),
            Self::Date(Some(DateOrder::Dmy)) => "'dmy'".into(),
            Self::Date(Some(DateOrder::Mdy)) => "'mdy'".into(),
            Self::Date(Some(DateOrder::Ymd)) => "'ymd'".into(),
            _ => return None,
        })
    }
}

impl Expr {
    pub fn type_of(&self) -> Type {
        match &self.kind {
            ExprKind::Call(function, arguments)
                if function.maps_text() && arguments[0].type_of() == Type::Items =>
            {
                Type::Items
            }
            ExprKind::Call(Function::Items, _) => Type::Items,
            ExprKind::Call(Function::Timestamp(_), _) => Type::Timestamp,
            ExprKind::Call(Function::Point, _) => Type::Point,
            ExprKind::Call(Function::Number(_) | Function::Frequency, _) => Type::Number,
            ExprKind::Call(Function::Date(_), _) => Type::Date,
            ExprKind::Call(Function::Qgrams(_), _) => Type::Grams,
            ExprKind::Call(Function::Vector, _) => Type::Vector,
            _ => Type::Text,
        }
    }

    /// Every column that it reads, with its row.
    pub fn columns(&self) -> Vec<(Side, &str)> {
        match &self.kind {
            ExprKind::Column { side, name, .. } => vec![(*side, name)],
            ExprKind::Constant(_) => Vec::new(),
            ExprKind::Call(_, arguments) => arguments.iter().flat_map(Self::columns).collect(),
        }
    }

    /// Every call within it, with its arguments, itself included.
    pub fn calls(&self) -> Vec<(Function, &[Self])> {
        let ExprKind::Call(function, arguments) = &self.kind else { return Vec::new() };
        [(*function, &arguments[..])].into_iter().chain(arguments.iter().flat_map(Self::calls)).collect()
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

    /// The size of the q-grams that it compares; [`ITEMS`]; or 0 for words.
    pub fn gram(&self) -> u32 {
        let gram = |expr: &Expr| match expr.kind {
            _ if expr.type_of() == Type::Items => ITEMS,
            // No text is as long as either size.
            ExprKind::Call(Function::Qgrams(q), _) => q.min(ITEMS - 1),
            _ => 0,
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

/// A column's name as a rule spells it.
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
            ExprKind::Call(function, arguments) => {
                let parts: Vec<_> = arguments.iter().map(Self::to_string).chain(function.setting()).collect();
                write!(f, "{}({})", function.name(), parts.join(", "))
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
