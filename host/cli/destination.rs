//! Output files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf, Prefix};
use std::time::Duration;

use hyperblocker::{Error, ErrorKind, Result};
use tempfile::TempPath;

use crate::cli::unfinished::Change;

/// Windows cannot rename over a file that another program has open. A virus scanner only has it for a moment, so it is tried again.
const RETRIES: usize = if cfg!(windows) { 8 } else { 0 };
const PAUSE: Duration = Duration::from_millis(125);

/// Standard output, a device or pipe, or a hidden file that [`Self::finish`] renames.
pub struct Destination {
    pub name: String,
    writer: Box<dyn Write + Send>,
    staged: Option<(TempPath, PathBuf)>,
}

impl Destination {
    /// Opens `path`, unless it is one of the files that the job uses otherwise.
    pub fn open(path: Option<&Path>, taken: &[&Path]) -> Result<Self> {
        let path = path.filter(|&path| path != Path::new("-"));
        let name = path.map_or("standard output".to_owned(), |path| path.display().to_string());
        let refuse = |why: String| Error::new(ErrorKind::Input, format!("{name}: {why}"));
        if let Some(other) = taken.iter().find(|other| is_same_file(path, other)) {
            return Err(refuse(format!(
                "writing here would overwrite {}, which this job uses; write elsewhere",
                other.display()
            )));
        }
        let is_rule = |folder: &&Path| {
            path.is_some_and(|path| {
                path.is_file()
                    && path.extension().is_some_and(|ending| ending == "yaml" || ending == "yml")
                    && same_file::is_same_file(folder, path.with_file_name(".")).unwrap_or(false)
            })
        };
        if taken.iter().any(is_rule) {
            return Err(refuse(
                "writing here would overwrite a rule of this job; write elsewhere".to_owned(),
            ));
        }
        let Some(path) = path else { return Ok(Self { name, writer: Box::new(io::stdout()), staged: None }) };
        let (writer, staged) = stage(path)
            .map_err(|error| refuse(format!("cannot write: {error}; check the path and its folder")))?;
        Ok(Self { name, writer: Box::new(writer), staged })
    }

    /// Opens the file of a flag that may not have been given.
    pub fn open_if(path: Option<&Path>, taken: &[&Path]) -> Result<Option<Self>> {
        path.map(|path| Self::open(Some(path), taken)).transpose()
    }

    /// Whether it is a file of its own, and not a stream.
    pub fn is_file(&self) -> bool {
        self.staged.is_some()
    }

    /// Writes a text and a line end, and finishes.
    pub fn finish_with(mut self, text: impl std::fmt::Display) -> Result<()> {
        self.write_all(format!("{text}\n").as_bytes()).map_err(|error| Error::writing(&self.name, error))?;
        self.finish()
    }

    pub fn finish(mut self) -> Result<()> {
        self.flush().map_err(|error| Error::writing(&self.name, error))?;
        drop(self.writer);
        let Some((temporary, path)) = self.staged else { return Ok(()) };
        let _change = Change::begin();
        let mut outcome = temporary.persist(&path);
        for pause in [PAUSE; RETRIES] {
            outcome = outcome.or_else(|refusal| {
                std::thread::sleep(pause);
                refusal.path.persist(&path)
            });
        }
        outcome.map_err(|refusal| {
            let kept = keep_beside(refusal.path, &path);
            let message = format!(
                "{}: cannot be replaced: {}. The whole result is in {} beside it; close any program that has the old file open, and rename the new one",
                self.name,
                refusal.error,
                kept.file_name().unwrap_or_default().display()
            );
            Error::new(ErrorKind::Failure, message)
        })
    }

    /// Tells of all the failures among the outcomes of several files. None of them has kept the others from being finished.
    pub fn all(outcomes: impl IntoIterator<Item = Option<Result<()>>>) -> Result<()> {
        let errors = outcomes.into_iter().flatten().filter_map(Result::err);
        let joined = errors.reduce(|first, next| match first.kind() {
            ErrorKind::ClosedPipe => next,
            kind => Error::new(kind, format!("{first}\n{next}")),
        });
        joined.map_or(Ok(()), Err)
    }
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

/// Gives a finished file a free name such as `out.new.csv`. If even that fails, it stays under its hidden name.
fn keep_beside(mut finished: TempPath, path: &Path) -> PathBuf {
    for number in 1..100 {
        let mut name = path.file_stem().unwrap_or_default().to_owned();
        name.push(if number == 1 { ".new".to_owned() } else { format!(".new{number}") });
        name.extend(path.extension().into_iter().flat_map(|extension| [".".as_ref(), extension]));
        match finished.persist_noclobber(path.with_file_name(&name)) {
            Ok(()) => return name.into(),
            Err(refusal) => finished = refusal.path,
        }
    }
    finished.disable_cleanup(true);
    finished.to_path_buf()
}

/// Whether Windows takes the path for a device or a pipe, as it does `NUL` in any folder.
fn is_device(path: &Path) -> bool {
    std::path::absolute(path).is_ok_and(|path| match path.components().next() {
        Some(Component::Prefix(prefix)) => {
            matches!(prefix.kind(), Prefix::DeviceNS(name) if !name.as_encoded_bytes().ends_with(b":"))
        }
        _ => false,
    })
}

/// `None` is standard output. Only regular files count, since opening a pipe may block.
fn is_same_file(output: Option<&Path>, other: &Path) -> bool {
    use same_file::Handle;
    let regular =
        |path: &Path| (!is_device(path) && path.is_file()).then(|| Handle::from_path(path).ok()).flatten();
    let is_regular = |handle: &Handle| handle.as_file().metadata().is_ok_and(|metadata| metadata.is_file());
    let ours = output.map_or_else(|| Handle::stdout().ok().filter(is_regular), regular);
    let theirs = if other == Path::new("-") { Handle::stdin().ok() } else { regular(other) };
    let is_planned_twice = output.is_some_and(|path| {
        let [ours, theirs] =
            [path, other].map(|path| std::path::absolute(path).unwrap_or_default().into_os_string());
        let is_alike = ours == theirs || (cfg!(windows) && ours.eq_ignore_ascii_case(&theirs));
        is_alike && !is_device(path) && !path.exists()
    });
    (ours.is_some() && ours == theirs) || is_planned_twice
}

fn stage(path: &Path) -> io::Result<(File, Option<(TempPath, PathBuf)>)> {
    if is_device(path) {
        return Ok((File::options().write(true).open(path)?, None));
    }
    let existing = fs::metadata(path).ok();
    let is_descriptor =
        path.starts_with("/dev/fd") || path.starts_with("/proc") || path.parent() == Some(Path::new("/dev"));
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file() || is_descriptor) {
        return Ok((File::options().append(true).open(path)?, None));
    }
    // A symbolic link is followed, so that the file it points to is replaced and the link stays.
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let mut builder = tempfile::Builder::new();
    let change = Change::begin();
    let create = |path: &Path| {
        // A name that is taken belongs to another process, whose file must not be removed.
        if !path.exists() {
            change.add(path);
        }
        File::create_new(path)
    };
    let temporary = builder
        .prefix(".hyperblocker-")
        .suffix(".partial")
        .make_in(path.parent().unwrap_or(&path), create)?;
    if let Some(metadata) = existing {
        temporary.as_file().set_permissions(metadata.permissions())?;
    }
    let (file, temporary) = temporary.into_parts();
    Ok((file, Some((temporary, path))))
}
