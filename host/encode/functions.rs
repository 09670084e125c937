//! Applies the functions that turn one text into another, to cells or to each of their items.

use std::borrow::Cow;

use super::bind::{ColumnExpression, Expression};
use super::cells::TextCells;
use super::evaluate::Evaluator;
use super::phrases::Phrases;
use super::{items, text};
use crate::base::error::Result;
use crate::base::message::quoted;
use crate::rules::ast::Function;
use crate::rules::pattern;

/// Appends a function's value for a text that is not missing.
type Apply<'a> = Box<dyn Fn(&str, &mut String) + Sync + 'a>;

impl Evaluator<'_> {
    /// `cells` are the values of the first of `arguments`. The rest are the function's settings.
    pub(super) fn apply(
        &self,
        operand: &ColumnExpression,
        function: Function,
        arguments: &[Expression],
        cells: &TextCells,
    ) -> Result<TextCells> {
        let settings: Vec<&str> = arguments[1..].iter().filter_map(Expression::constant).collect();
        let fail = |message: String| self.source.error(&operand.span, message);
        let compiled = || pattern::compile(settings[0], arguments[0].keeps_case()).map_err(fail);
        let apply: Apply = match function {
            Function::Prefix(n) => Box::new(move |text, out| out.push_str(text::prefix(text, n))),
            Function::Suffix(n) => Box::new(move |text, out| out.push_str(text::suffix(text, n))),
            Function::Digits => Box::new(|text, out| text::digits(&text::half_width(text), out)),
            Function::Ascii => Box::new(text::ascii),
            Function::Soundex => Box::new(text::soundex),
            Function::Metaphone => Box::new(text::metaphone),
            Function::Alnum => Box::new(|text, out| out.extend(text::words(text))),
            Function::Word(n) => Box::new(move |text, out| out.extend(text::word(text, n))),
            Function::Sorted => Box::new(text::sorted),
            Function::Replace => {
                let (pattern, replacement) = (compiled()?, settings[1]);
                Box::new(move |text, out| out.push_str(&pattern.replace_all(text, replacement)))
            }
            Function::Extract => match compiled()? {
                pattern if pattern.captures_len() == 1 => {
                    Box::new(move |text, out| out.extend(pattern.find(text).map(|found| found.as_str())))
                }
                pattern => Box::new(move |text, out| {
                    out.extend(pattern.captures(text).and_then(|groups| Some(groups.get(1)?.as_str())))
                }),
            },
            Function::Without | Function::Lookup => {
                let phrases = match function {
                    Function::Lookup => self.look_up(settings[0], cells).map_err(fail)?,
                    _ => Cow::Owned(Phrases::dropped(settings.iter().copied())),
                };
                Box::new(move |text, out| phrases.apply(text, out))
            }
            Function::External(function, settings) => {
                Box::new(move |text, out| (function.apply)(text, settings, out))
            }
            _ => return Ok(cells.clone()),
        };
        if arguments[0].has_items() {
            return Ok(cells.map(|set, out| items::map_each(set, &apply, out)));
        }
        // These compare words with those of a table, which are in normal form.
        let is_by_table = matches!(function, Function::Without | Function::Lookup | Function::Sorted);
        let derived = if is_by_table && arguments[0].keeps_case() {
            cells.normalised().map(apply)
        } else {
            cells.map(apply)
        };
        Ok(if function.normalises() { derived.normalised() } else { derived })
    }

    fn look_up(&self, file: &str, cells: &TextCells) -> Result<Cow<'_, Phrases>, String> {
        let (path, mut notes) = (self.source.folder.join(file), Vec::new());
        let sent = self.reading.partial.as_ref().and_then(|partial| partial.lookup(file));
        let phrases = sent.map_or_else(
            || Phrases::read(&path, &mut notes).map(Cow::Owned),
            |sent| Ok(Cow::Borrowed(sent)),
        )?;
        let is_header_in_use = cells.values.iter().take(100_000).any(|cell| cell == phrases.header)
            && !phrases.header.is_empty();
        notes.extend(is_header_in_use.then(|| {
            format!(
                "{}:1 is read as a header, but {} is a value too; if it is an entry, put a header above it",
                path.display(),
                quoted(&phrases.header)
            )
        }));
        notes.into_iter().for_each(|note| self.note(note));
        Ok(phrases)
    }
}
