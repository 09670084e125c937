//! A rule file's text, for errors that point into it.

use super::ast::Span;
use crate::base::error::Error;
use crate::base::message::printable;
use crate::base::option::SCORE;

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Source {
    pub name: String,
    pub text: String,
    /// The folder that the paths in it start from.
    #[serde(skip)]
    pub folder: std::path::PathBuf,
    /// Where the measure of `--score` starts, which has a line of its own after the rules.
    pub score: Option<usize>,
}

impl Source {
    /// The file and the line of `span`, for the start of a warning.
    pub fn place(&self, span: &Span) -> String {
        match self.score.filter(|&start| start <= span.start) {
            Some(_) => format!("{SCORE}:1"),
            None => format!("{}:{}", self.name, self.text[..span.start].matches('\n').count() + 1),
        }
    }

    /// An error that shows the line of `span` and underlines it.
    pub fn error(&self, span: &Span, message: impl AsRef<str>) -> Error {
        let line_start = self.text[..span.start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = self.text[span.start..].find('\n').map_or(self.text.len(), |at| span.start + at);
        let shown = |span: Span| printable(&self.text[span].replace('\t', " ")).chars().collect::<Vec<_>>();
        let before = shown(line_start..span.start);
        let after = shown(span.start..line_end);
        let width = shown(span.start..span.end.clamp(span.start, line_end)).len().clamp(1, 100);
        let column = self.text[line_start..span.start].chars().count() + 1;
        let before = &before[before.len().saturating_sub(100)..];
        let line: String = before.iter().chain(after.iter().take(140)).collect();
        let marks = " ".repeat(before.len()) + &"^".repeat(width);
        Error::input(format!("{}:{column}: {}\n    {line}\n    {marks}", self.place(span), message.as_ref()))
            .at(span.clone())
    }
}
