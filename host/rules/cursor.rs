//! The characters of one rule: white space, comments, names, quotes and numerals.

use super::ast::{Span, is_name_char};
use super::source::Source;
use crate::base::error::{Error, Result};
use crate::base::message::quoted;

pub struct Cursor<'a> {
    pub source: &'a Source,
    /// The position just after the last token that was read.
    pub at: usize,
    end: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(source: &'a Source, span: Span) -> Self {
        Self { source, at: span.start, end: span.end }
    }

    /// The text from the next thing to read.
    pub fn rest(&self) -> &'a str {
        let mut rest = self.source.text[self.at..self.end].trim_start();
        while rest.starts_with('#') {
            rest = rest.split_once('\n').map_or("", |(_, after)| after).trim_start();
        }
        rest
    }

    /// Where the next thing to read starts.
    pub fn next(&self) -> usize {
        self.end - self.rest().len()
    }

    pub fn eat(&mut self, symbol: &str) -> bool {
        let found = self.rest().starts_with(symbol);
        if found {
            self.at = self.next() + symbol.len();
        }
        found
    }

    /// As [`Self::eat`], for a keyword in any letter case.
    pub fn eat_word(&mut self, word: &str) -> bool {
        self.peek_word().eq_ignore_ascii_case(word) && !self.take(is_name_char).0.is_empty()
    }

    pub fn expect(&mut self, symbol: &str, purpose: &str) -> Result<()> {
        if self.eat(symbol) { Ok(()) } else { Err(self.expected(&format!("`{symbol}` {purpose}"))) }
    }

    /// The run of characters that `belongs` accepts, possibly empty.
    pub fn take(&mut self, mut belongs: impl FnMut(char) -> bool) -> (&'a str, Span) {
        let (rest, start) = (self.rest(), self.next());
        let run = &rest[..rest.find(|c| !belongs(c)).unwrap_or(rest.len())];
        if !run.is_empty() {
            self.at = start + run.len();
        }
        (run, start..start + run.len())
    }

    pub fn peek_word(&self) -> &'a str {
        let rest = self.rest();
        &rest[..rest.find(|c| !is_name_char(c)).unwrap_or(rest.len())]
    }

    /// Text between two `quote`s, in which a doubled quote stands for one.
    pub fn quoted_text(&mut self, quote: char) -> Result<Option<String>> {
        let start = self.next();
        let Some(mut rest) = self.rest().strip_prefix(quote) else { return Ok(None) };
        let mut text = String::new();
        loop {
            let Some(stop) = rest.find([quote, '\n']).filter(|&stop| rest[stop..].starts_with(quote)) else {
                let message = format!("this quote is never closed; end the text with {quote}");
                return Err(self.source.error(&(start..start + 1), message));
            };
            text.push_str(&rest[..stop]);
            rest = &rest[stop + 1..];
            match rest.strip_prefix(quote) {
                Some(after) => rest = after,
                None => break,
            }
            text.push(quote);
        }
        self.at = self.end - rest.len();
        Ok(Some(text))
    }

    /// An error that says `what` was expected, and points at the next token.
    pub fn expected(&self, what: &str) -> Error {
        let Some(first) = self.rest().chars().next() else {
            return self
                .source
                .error(&(self.at..self.at), format!("expected {what}, but the rule ends here"));
        };
        let found = &self.rest()[..self.peek_word().len().max(first.len_utf8())];
        let hint = match first {
            '‘' | '’' | '“' | '”' => "; use straight quotes",
            _ => "",
        };
        let span = self.next()..self.next() + found.len();
        self.source.error(&span, format!("expected {what}, found {}{hint}", quoted(found)))
    }
}
