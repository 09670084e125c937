//! The one error type, and helpers for wording its messages.

use std::fmt::{self, Write};

/// What went wrong, which decides the command's exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The options, the rules or a table are at fault.
    Input,
    /// Something failed while running, such as a disk or a device.
    Failure,
    /// [`Progress::cancel`](crate::Progress::cancel) was called.
    Cancelled,
    /// The reader of the output went away.
    ClosedPipe,
}

/// An error whose message names the place, the cause and, where there is one, the remedy.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// An error of any kind, as a [`Sink`](crate::Sink) may return to stop a run.
    pub fn new(kind: ErrorKind, message: impl AsRef<str>) -> Self {
        Self { kind, message: message.as_ref().split('\n').map(printable).collect::<Vec<_>>().join("\n") }
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn input(message: impl AsRef<str>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub(crate) fn failure(message: impl AsRef<str>) -> Self {
        Self::new(ErrorKind::Failure, message)
    }

    /// The error for a failed write to the file `name`.
    #[doc(hidden)]
    pub fn writing(name: impl fmt::Display, error: &std::io::Error) -> Self {
        let (kind, remedy) = match error.kind() {
            std::io::ErrorKind::BrokenPipe => (ErrorKind::ClosedPipe, ""),
            std::io::ErrorKind::StorageFull => (ErrorKind::Failure, "; free some space, or write elsewhere"),
            _ => (ErrorKind::Failure, ""),
        };
        Self::new(kind, format!("{name}: cannot write: {error}{remedy}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// The text with control and direction characters escaped, so that it cannot drive a terminal.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            let _ = write!(out, "{}", c.escape_default());
        } else {
            out.push(c);
        }
    }
    out
}

/// A cell or a name as messages show it: printable, short and in backquotes.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("`{}…`", printable(&text[..end])),
        None => format!("`{}`", printable(text)),
    }
}

/// The first few names, quoted, with commas between.
pub(crate) fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let names: Vec<_> = names.into_iter().collect();
    let shown: Vec<_> = names.iter().take(16).map(|name| quoted(name)).collect();
    shown.join(", ") + if names.len() > shown.len() { ", …" } else { "" }
}

/// The known name that `word` is most likely a slip for.
pub(crate) fn closest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let scored = known.into_iter().map(|name| (strsim::jaro_winkler(&word, &name.to_lowercase()), name));
    scored.filter(|(score, _)| *score > 0.8).min_by(|a, b| b.0.total_cmp(&a.0)).map(|(_, name)| name)
}

/// A count with commas between its thousands.
pub fn grouped(count: u64) -> String {
    let digits = count.to_string();
    let mut out = String::new();
    for (index, digit) in digits.chars().enumerate() {
        if index > 0 && (digits.len() - index).is_multiple_of(3) {
            out.push(',');
        }
        out.push(digit);
    }
    out
}

/// A report as JSON.
pub(crate) fn json(value: &impl serde::Serialize) -> String {
    // Reports have only text keys and no `Serialize` that can fail.
    serde_json::to_string_pretty(value).unwrap_or_default()
}
