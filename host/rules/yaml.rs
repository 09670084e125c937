//! A YAML document as a tree that knows its lines, so that errors can name them.

use yaml_rust2::parser::{Event, Parser};

use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::message::quoted;

pub struct Node {
    pub line: usize,
    pub kind: Kind,
}

pub enum Kind {
    Scalar(String),
    List(Vec<Node>),
    /// Each key with its line.
    Map(Vec<(String, usize, Node)>),
}

pub fn error(file: &str, line: usize, message: impl AsRef<str>) -> Error {
    Error::input(format!("{file}:{line}: {}", message.as_ref()))
}

/// The one document of a file.
pub fn parse(file: &str, text: &str) -> Result<Node> {
    let mut reader = Reader { file, parser: Parser::new_from_str(text) };
    let Some(document) = reader.node(0)? else {
        return Err(error(file, 1, "there is no rule; write `Preconditions`, or remove the file"));
    };
    match reader.node(0)? {
        Some(second) => Err(error(file, second.line, "a file holds one rule; move this one to its own")),
        None => Ok(document),
    }
}

struct Reader<'a> {
    file: &'a str,
    parser: Parser<std::str::Chars<'a>>,
}

impl Reader<'_> {
    /// `None` at the end of a list, a map or the file.
    fn node(&mut self, depth: usize) -> Result<Option<Node>> {
        let file = self.file;
        let invalid = |fault: yaml_rust2::ScanError| {
            error(
                file,
                fault.marker().line(),
                format!("this is not valid YAML ({}); correct it", fault.info()),
            )
        };
        loop {
            let (event, marker) = self.parser.next_token().map_err(invalid)?;
            let line = marker.line();
            let kind = match event {
                Event::Nothing | Event::StreamStart | Event::DocumentStart | Event::DocumentEnd => continue,
                Event::SequenceEnd | Event::MappingEnd | Event::StreamEnd => return Ok(None),
                Event::Alias(_) => {
                    return Err(error(file, line, "aliases are not read; write the value out"));
                }
                _ if depth > limits::NESTING => {
                    return Err(error(file, line, "this is nested too deeply for a rule; flatten it"));
                }
                Event::Scalar(text, ..) => Kind::Scalar(text),
                Event::SequenceStart(..) => Kind::List(self.children(depth)?),
                Event::MappingStart(..) => self.map(depth)?,
            };
            return Ok(Some(Node { line, kind }));
        }
    }

    fn children(&mut self, depth: usize) -> Result<Vec<Node>> {
        std::iter::from_fn(|| self.node(depth + 1).transpose()).collect()
    }

    fn map(&mut self, depth: usize) -> Result<Kind> {
        let mut children = self.children(depth)?.into_iter();
        let mut entries = Vec::new();
        let mut seen = std::collections::HashSet::new();
        while let Some((key, value)) = children.next().zip(children.next()) {
            let Kind::Scalar(name) = key.kind else {
                return Err(error(
                    self.file,
                    key.line,
                    "this key is not a plain name; write one such as `Equalities`",
                ));
            };
            if !seen.insert(name.clone()) {
                return Err(error(
                    self.file,
                    key.line,
                    format!("{} is here twice; merge the two", quoted(&name)),
                ));
            }
            entries.push((name, key.line, value));
        }
        Ok(Kind::Map(entries))
    }
}
