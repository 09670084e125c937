//! The grammar of what follows a rule's colon or a name's `=`. It gives a tree that has no types yet, since a name may
//! stand for an operand, a condition or a sum.

use super::ast::{Span, is_name_char};
use super::cursor::Cursor;
use crate::base::error::Result;
use crate::base::ids::Side;
use crate::base::limits;

pub struct Node {
    pub kind: Kind,
    pub span: Span,
}

pub enum Kind {
    /// In single quotes.
    Text(String),
    /// Anything that starts like a number, as it is written.
    Numeral(String),
    Column {
        side: Side,
        name: String,
        fields: Vec<String>,
    },
    Name(String),
    /// A name with arguments. The name starts the node's span.
    Call(String, Vec<Node>),
    /// `condition -> weight`
    Level(Box<[Node; 2]>),
    Either(Vec<Node>),
    All(Vec<Node>),
    Not(Box<Node>),
    /// The operator as it is written, with its place.
    Comparison(Box<[Node; 2]>, String, Span),
    /// Terms, each with whether it is subtracted.
    Sum(Vec<(bool, Node)>),
    Product(Box<[Node; 2]>),
}

impl Node {
    pub fn children(&self) -> Vec<&Self> {
        match &self.kind {
            Kind::Text(_) | Kind::Numeral(_) | Kind::Column { .. } | Kind::Name(_) => Vec::new(),
            Kind::Call(_, nodes) | Kind::Either(nodes) | Kind::All(nodes) => nodes.iter().collect(),
            Kind::Level(both) | Kind::Comparison(both, ..) | Kind::Product(both) => both.iter().collect(),
            Kind::Not(inner) => vec![inner],
            Kind::Sum(terms) => terms.iter().map(|(_, term)| term).collect(),
        }
    }

    /// The place of its name, if it is a name or a call.
    pub fn name_span(&self) -> Span {
        match &self.kind {
            Kind::Call(name, _) => self.span.start..self.span.start + name.len(),
            _ => self.span.clone(),
        }
    }

    /// Its name in lower case and its arguments, if it is a call.
    pub fn call(&self) -> Option<(String, &[Self])> {
        if let Kind::Call(name, arguments) = &self.kind {
            Some((name.to_lowercase(), arguments))
        } else {
            None
        }
    }

    /// Whether it is this one word.
    pub fn is_word(&self, word: &str) -> bool {
        matches!(&self.kind, Kind::Name(name) if name.eq_ignore_ascii_case(word))
    }
}

/// Reads all that is left of a statement.
pub fn parse(cursor: &mut Cursor) -> Result<Node> {
    let node = Parser { cursor, depth: 0 }.either()?;
    if cursor.rest().is_empty() {
        return Ok(node);
    }
    let mut last = &node;
    while let (Kind::Either(_) | Kind::All(_) | Kind::Not(_), Some(inner)) =
        (&last.kind, last.children().pop())
    {
        last = inner;
    }
    Err(cursor.expected(match last.kind {
        Kind::Column { .. } => {
            "`=`, `!=`, `<`, `<=`, `>` or `>=` (a column name with spaces or signs goes in double quotes)"
        }
        _ => "`and`, `or`, or a new rule on a line that is not indented",
    }))
}

struct Parser<'c, 'a> {
    cursor: &'c mut Cursor<'a>,
    /// The brackets and `not`s around the place that is being read.
    depth: usize,
}

impl Parser<'_, '_> {
    fn node(&self, kind: Kind, start: usize) -> Node {
        Node { kind, span: start..self.cursor.at }
    }

    fn either(&mut self) -> Result<Node> {
        self.joined("or", Kind::Either, |parser| parser.joined("and", Kind::All, Self::negation))
    }

    fn joined(
        &mut self,
        word: &str,
        kind: fn(Vec<Node>) -> Kind,
        part: fn(&mut Self) -> Result<Node>,
    ) -> Result<Node> {
        let start = self.cursor.next();
        let mut parts = vec![part(self)?];
        while self.cursor.eat_word(word) {
            parts.push(part(self)?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { self.node(kind(parts), start) })
    }

    fn inside(&mut self, read: impl FnOnce(&mut Self) -> Result<Node>) -> Result<Node> {
        if self.depth == limits::DEPTH {
            let at = self.cursor.next();
            let message =
                format!("more than {} brackets and calls inside one another; use fewer", limits::DEPTH);
            return Err(self.cursor.source.error(&(at..at), message));
        }
        self.depth += 1;
        let node = read(self);
        self.depth -= 1;
        node
    }

    fn negation(&mut self) -> Result<Node> {
        let start = self.cursor.next();
        if self.cursor.eat_word("not") {
            let inner = self.inside(Self::negation)?;
            return Ok(self.node(Kind::Not(inner.into()), start));
        }
        let left = self.sum()?;
        let (operator, span) = self.cursor.take(|c| matches!(c, '<' | '>' | '=' | '!' | '≤' | '≥' | '≠'));
        if operator.is_empty() {
            return Ok(left);
        }
        let right = self.sum()?;
        Ok(self.node(Kind::Comparison([left, right].into(), operator.to_owned(), span), start))
    }

    fn sum(&mut self) -> Result<Node> {
        let start = self.cursor.next();
        let mut terms = Vec::new();
        loop {
            let is_signed = self.at_numeral() || self.cursor.rest().starts_with("->");
            let is_subtracted = !(terms.is_empty() && is_signed) && self.eat_minus();
            if !is_subtracted && !terms.is_empty() && !self.cursor.eat("+") {
                break;
            }
            terms.push((is_subtracted, self.product()?));
        }
        Ok(if let [(false, _)] = terms[..] { terms.remove(0).1 } else { self.node(Kind::Sum(terms), start) })
    }

    fn eat_minus(&mut self) -> bool {
        !self.cursor.rest().starts_with("->") && self.cursor.eat("-")
    }

    fn product(&mut self) -> Result<Node> {
        let start = self.cursor.next();
        let left = self.primary()?;
        if !self.cursor.eat("*") {
            return Ok(left);
        }
        let right = self.primary()?;
        Ok(self.node(Kind::Product([left, right].into()), start))
    }

    fn primary(&mut self) -> Result<Node> {
        let start = self.cursor.next();
        if self.cursor.eat("(") {
            let inner = self.inside(Self::either)?;
            return self.cursor.expect(")", "to close the bracket").map(|()| inner);
        }
        let kind = match self.cursor.quoted_text('\'')? {
            Some(text) => Kind::Text(text),
            None if self.at_numeral() => Kind::Numeral(self.numeral()),
            None => self.named()?,
        };
        Ok(self.node(kind, start))
    }

    fn at_numeral(&self) -> bool {
        let rest = self.cursor.rest();
        let size = rest.strip_prefix(['-', '+']).unwrap_or(rest);
        let word = size.split(|c| !is_name_char(c)).next().unwrap_or_default();
        // A float's reader also takes `-inf` and `-nan`.
        size.strip_prefix('.').unwrap_or(size).starts_with(|c: char| c.is_ascii_digit())
            || (rest.starts_with('-') && word.parse::<f64>().is_ok())
    }

    /// It takes letters too, and outside brackets a decimal comma, so that an error can show the whole of a wrong number.
    fn numeral(&mut self) -> String {
        let mut previous = None;
        let is_outside = self.depth == 0;
        let belongs = |c: char| match (previous.replace(c), c) {
            (None | Some('e' | 'E'), '-' | '+') => true,
            _ => c.is_alphanumeric() || matches!(c, '.' | '%') || (is_outside && c == ','),
        };
        self.cursor.take(belongs).0.to_owned()
    }

    fn named(&mut self) -> Result<Kind> {
        let source = self.cursor.source;
        if ["and", "or", ""].iter().any(|word| self.cursor.peek_word().eq_ignore_ascii_case(word)) {
            return Err(self
                .cursor
                .expected("a column such as `t.name`, a function, or a constant in single quotes"));
        }
        let (word, span) = self.cursor.take(is_name_char);
        if self.cursor.eat("(") {
            let mut arguments = Vec::new();
            while !self.cursor.rest().starts_with(')') && (arguments.is_empty() || self.cursor.eat(",")) {
                arguments.push(self.inside(Self::argument)?);
            }
            self.cursor.expect(")", &format!("to close `{word}(`"))?;
            return Ok(Kind::Call(word.to_owned(), arguments));
        }
        if !self.cursor.eat(".") {
            return Ok(Kind::Name(word.to_owned()));
        }
        let side = match word {
            "t" | "T" => Side::Left,
            "s" | "S" => Side::Right,
            _ => return Err(source.error(&span, "the rows are `t` (left table) and `s` (right table)")),
        };
        let name = self.name("a column name")?;
        let mut fields = Vec::new();
        while self.cursor.eat(".") {
            fields.push(self.name("the name of a field")?);
            if fields.len() > limits::NESTING {
                let message = format!("more than {} fields inside one another; use fewer", limits::NESTING);
                return Err(source.error(&span, message));
            }
        }
        Ok(Kind::Column { side, name, fields })
    }

    fn argument(&mut self) -> Result<Node> {
        let start = self.cursor.next();
        let first = self.either()?;
        if !self.cursor.eat("->") {
            return Ok(first);
        }
        let weight = self.sum()?;
        Ok(self.node(Kind::Level([first, weight].into()), start))
    }

    fn name(&mut self, what: &str) -> Result<String> {
        match self.cursor.quoted_text('"')? {
            Some(name) => Ok(name),
            None if self.cursor.peek_word().is_empty() => Err(self.cursor.expected(what)),
            None => Ok(self.cursor.take(is_name_char).0.to_owned()),
        }
    }
}
