//! The one error type.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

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
    span: Option<Range<usize>>,
    source: Option<Arc<dyn std::error::Error + Send + Sync>>,
}

// An error is never changed once it is made, and neither is its source.
impl std::panic::UnwindSafe for Error {}
impl std::panic::RefUnwindSafe for Error {}

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// An error of any kind, as a [`Sink`](crate::Sink) may return to stop a run.
    #[doc = example!(
        r#"let stop = |_: &[Pair]| Err(Error::new(ErrorKind::Failure, "enough"));"#,
        r#"assert_eq!(blocker.run(&stop).unwrap_err().to_string(), "enough");"#,
    )]
    pub fn new(kind: ErrorKind, message: impl AsRef<str>) -> Self {
        let message = message.as_ref().split('\n').map(printable).collect::<Vec<_>>().join("\n");
        Self { kind, message, span: None, source: None }
    }

    /// What went wrong.
    #[doc = example!(r#"assert_eq!(Rules::parse("r: t.a == s.a").unwrap_err().kind(), ErrorKind::Input);"#)]
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// For an error in the rules, the bytes of their text that it points at. Each line end counts as one byte.
    #[doc = example!(r#"assert_eq!(Rules::parse("r: jacard(t.a, s.a) >= 0.5").unwrap_err().span(), Some(3..9));"#)]
    pub fn span(&self) -> Option<Range<usize>> {
        self.span.clone()
    }

    pub(crate) fn at(self, span: Range<usize>) -> Self {
        Self { span: Some(span), ..self }
    }

    /// The error with its cause, such as the system's error for a file that cannot be read.
    pub(crate) fn because(self, source: impl std::error::Error + Send + Sync + 'static) -> Self {
        Self { source: Some(Arc::new(source)), ..self }
    }

    /// The error for a file that cannot be read. `what` is any word for its content, after a space.
    pub(crate) fn reading(name: impl fmt::Display, what: &str, error: std::io::Error) -> Self {
        Self::input(format!("{name}: cannot read{what}: {error}; check the path")).because(error)
    }

    pub(crate) fn input(message: impl AsRef<str>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub(crate) fn failure(message: impl AsRef<str>) -> Self {
        Self::new(ErrorKind::Failure, message)
    }

    /// The error for a failed write to the file `name`.
    #[doc(hidden)]
    pub fn writing(name: impl fmt::Display, error: std::io::Error) -> Self {
        let (kind, remedy) = match error.kind() {
            std::io::ErrorKind::BrokenPipe => (ErrorKind::ClosedPipe, ""),
            std::io::ErrorKind::StorageFull => (ErrorKind::Failure, "; free some space, or write elsewhere"),
            std::io::ErrorKind::InvalidData => (ErrorKind::Input, ""),
            _ => (ErrorKind::Failure, ""),
        };
        Self::new(kind, format!("{name}: cannot write: {error}{remedy}")).because(error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.source.as_deref().map(|source| source as _)
    }
}
