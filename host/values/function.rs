//! What a row of the table of [`functions`](super::functions) says: a function's name, its signature and its body.

use std::fmt;
use std::hash::{Hash, Hasher};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::date;
use super::functions::{FUNCTIONS, WORDS};
use super::phrases::Phrases;

/// A function that rules can call.
#[derive(Debug)]
pub struct Definition {
    /// A call of it, for messages. The function's name is the text before the bracket.
    pub example: &'static str,
    /// The settings that follow its operands.
    pub parameters: &'static [Parameter],
    pub body: Body,
    /// What its operand should be, such as "a telephone number", if a cell that gives no result should earn a warning.
    pub expects: Option<&'static str>,
}

/// What a function computes. `Text` and `Split` are whole definitions; the engine knows each of the others by name.
#[derive(Clone, Copy, Debug)]
pub enum Body {
    /// Turns one text into another, or each item of a set. The engine normalises the result.
    Text(OnExact, TextBody),
    /// Turns one normal text into [items](super::items).
    Split(TextBody),
    Exact,
    Concat,
    Qgrams,
    Items,
    /// One of the items.
    Any,
    /// A text's words as items. The binder adds it where a text is compared with items.
    Words,
    Frequency,
    Number,
    Date,
    DatePart(date::Part),
    Timestamp,
    Point,
    Vector,
}

/// Appends a function's result for a text that is not missing. An empty result is a missing value.
pub type Apply<'a> = Box<dyn Fn(&str, &mut String) + Sync + 'a>;

#[derive(Clone, Copy, Debug)]
pub enum TextBody {
    /// For a function with no settings.
    Plain(fn(&str, &mut String)),
    /// Reads the settings once, for all the texts of a column. An error is shown at the call.
    Prepared(for<'a> fn(Arguments<'a>) -> Result<Apply<'a>, String>),
}

/// How a function of text treats an `exact` operand, which is not in normal form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnExact {
    /// It is given the operand's normal form.
    Normalises,
    /// It is given the operand as it is.
    Reads,
    /// It is given the operand as it is, and its result is not normalised either.
    Keeps,
    /// As `Reads`, and it is given any other cell as it is too.
    ReadsCells,
}

/// One setting in a function's signature.
#[derive(Clone, Copy, Debug)]
pub enum Parameter {
    /// A number of characters or words, from 1.
    Length,
    /// A word's place, from 1, or from -1 for the last.
    Place,
    /// One of these names. It may be left out, and several may come in any order.
    Choice(&'static [&'static str]),
    /// A country's code. It may be left out.
    Region,
    /// A text to cut at. It may be left out.
    Separator,
    Pattern,
    /// What replaces a match of the pattern before it.
    Replacement,
    /// One or more phrases.
    Phrases,
    /// The path of a look-up table.
    File,
}

/// The value that a call gives to a [`Parameter`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Setting {
    Integer(i64),
    Text(String),
}

/// What a [`TextBody`] is prepared from. The parser has checked the settings against the signature.
#[derive(Clone, Copy)]
pub struct Arguments<'a> {
    pub settings: &'a [Setting],
    /// Whether the operand is `exact`, and so may have capitals.
    pub keeps_case: bool,
    /// The table that a [`Parameter::File`] names.
    pub table: Option<&'a Phrases>,
}

/// A function with its settings.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Call {
    pub function: Function,
    pub settings: Vec<Setting>,
    /// Whether it stands inside `exact`, so that its result is not normalised.
    pub is_exact: bool,
}

/// A reference to a [`Definition`]. Its name identifies it, on every machine.
#[derive(Clone, Copy, Debug)]
pub struct Function(pub &'static Definition);

impl Function {
    /// Every function that a rule can name.
    pub fn all() -> impl Iterator<Item = Self> {
        FUNCTIONS.iter().map(Self)
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|function| function.name().eq_ignore_ascii_case(name))
    }

    pub fn name(self) -> &'static str {
        self.0.example.split('(').next().unwrap_or_default()
    }
}

impl Parameter {
    pub fn is_optional(self) -> bool {
        matches!(self, Self::Choice(_) | Self::Region | Self::Separator)
    }
}

impl Body {
    /// Whether it reads its operand as a date.
    pub fn reads_dates(self) -> bool {
        matches!(self, Self::Date | Self::Timestamp | Self::DatePart(_))
    }
}

impl Call {
    pub fn new(function: Function, settings: Vec<Setting>) -> Self {
        Self { function, settings, is_exact: false }
    }

    /// Whether it is given this choice.
    pub fn has(&self, choice: &str) -> bool {
        self.settings.iter().any(|setting| setting.text() == choice)
    }

    pub fn body(&self) -> Body {
        self.function.0.body
    }

    /// Whether it applies to each item of a set.
    pub fn maps_text(&self) -> bool {
        matches!(self.body(), Body::Text(..) | Body::Qgrams)
    }

    /// The size of the grams, if it is `qgrams`.
    pub fn gram(&self) -> Option<u32> {
        matches!(self.body(), Body::Qgrams).then(|| self.settings[0].integer() as u32)
    }

    /// The path of the look-up table that it reads, if any.
    pub fn file(&self) -> Option<&str> {
        let mut settings = self.function.0.parameters.iter().zip(&self.settings);
        settings
            .find(|(parameter, _)| matches!(parameter, Parameter::File))
            .map(|(_, setting)| setting.text())
    }

    /// Its first setting as text, where that may be left out.
    pub fn choice(&self) -> Option<&str> {
        self.settings.first().map(Setting::text)
    }
}

impl TextBody {
    pub fn prepare(self, arguments: Arguments) -> Result<Apply, String> {
        match self {
            Self::Plain(apply) => Ok(Box::new(apply)),
            Self::Prepared(prepare) => prepare(arguments),
        }
    }
}

impl Setting {
    pub fn integer(&self) -> i64 {
        if let Self::Integer(number) = self { *number } else { 0 }
    }

    pub fn text(&self) -> &str {
        if let Self::Text(text) = self { text } else { "" }
    }
}

/// As a rule writes it.
impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Integer(number) => write!(f, "{number}"),
            Self::Text(text) => write!(f, "'{}'", text.replace('\'', "''")),
        }
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}

impl Serialize for Function {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for Function {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        let found = Self::all().chain([Self(&WORDS)]).find(|function| function.name() == name);
        found.ok_or_else(|| serde::de::Error::custom("unknown function"))
    }
}
