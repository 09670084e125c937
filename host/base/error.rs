//! The one error type.

use std::fmt;

use super::message::printable;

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
