//! A file's bytes: read, mapped or decompressed.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::files::is_hidden;
use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::message::listed;

pub enum Content {
    Mapped(memmap2::Mmap),
    Owned(Vec<u8>),
}

impl AsRef<[u8]> for Content {
    fn as_ref(&self) -> &[u8] {
        match self {
            Self::Mapped(map) => map,
            Self::Owned(bytes) => bytes,
        }
    }
}

impl Content {
    /// Copies a file into memory, so that nothing which another process does to it can harm this one.
    /// The path `-` is standard input.
    pub fn read(path: &Path, name: &str) -> Result<Self> {
        let failed = |_, error: io::Error| Error::reading(name, "", error);
        if path == Path::new("-") {
            return drain(name, io::stdin().lock(), failed);
        }
        let file = File::open(path).map_err(|error| failed(1, error))?;
        let Some(length) = large_length(&file) else { return drain(name, file, failed) };
        let mut bytes = vec![0; length];
        let is_whole = match fill(&file, &mut bytes) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => false,
            outcome => {
                outcome.map(|()| large_length(&file) == Some(length)).map_err(|error| failed(1, error))?
            }
        };
        match is_whole {
            true => Ok(Self::Owned(bytes)),
            false => Err(Error::input(format!(
                "{name}: the file changed while it was read; run again once it has been written"
            ))),
        }
    }

    /// As [`Self::read`], but a large file is mapped.
    ///
    /// # Safety
    /// No process may change or truncate the file while the result lives.
    pub unsafe fn map(path: &Path, name: &str) -> Result<Self> {
        // Only a regular file is opened here, since a pipe can be read just once.
        let file = (path != Path::new("-") && path.is_file()).then(|| File::open(path).ok()).flatten();
        // SAFETY: as the caller promises.
        let map = |file: File| unsafe { memmap2::Mmap::map(&file) }.ok();
        file.filter(|file| large_length(file).is_some())
            .and_then(map)
            .map_or_else(|| Self::read(path, name), |map| Ok(Self::Mapped(map)))
    }

    /// Unpacks a zip archive of one file. Workbooks, which are zip archives too, and other files are returned unchanged.
    pub fn unzipped(self, name: &str) -> Result<Self> {
        let is_zip = self.as_ref().starts_with(b"PK\x03\x04");
        let archive = is_zip.then(|| zip::ZipArchive::new(io::Cursor::new(self.as_ref())).ok()).flatten();
        let Some(mut archive) = archive else { return Ok(self) };
        let names =
            (0..archive.len()).filter_map(|at| Some((at, archive.name_for_index(at)?.ok()?.into_owned())));
        let files: Vec<_> =
            names.filter(|(_, name)| !name.ends_with('/') && !name.split('/').any(is_hidden)).collect();
        let failed = |cause: &dyn std::fmt::Display| {
            Error::input(format!("{name}: the archive cannot be read ({cause}); unpack it, or copy it again"))
        };
        match &files[..] {
            _ if files.iter().any(|(_, name)| name == "[Content_Types].xml" || name == "content.xml") => {
                drop(archive);
                Ok(self)
            }
            &[(at, _)] => {
                drain(name, archive.by_index(at).map_err(|error| failed(&error))?, |_, error| failed(&error))
            }
            _ => Err(Error::input(format!(
                "{name}: the archive holds {} files, and not one ({}); unpack it, and name a file or the folder",
                files.len(),
                listed(files.iter().map(|(_, name)| &name[..]))
            ))),
        }
    }

    /// Decompresses gzip, zstd, bzip2 or xz. Other content is returned unchanged.
    pub fn decompressed(self, name: &str) -> Result<Self> {
        let damaged = |line: usize, error: io::Error| {
            Error::input(format!(
                "{name}:{line}: the archive is cut short or damaged ({error}); copy or compress the file again"
            ))
        };
        match self.as_ref() {
            bytes @ [0x1f, 0x8b, ..] => drain(name, flate2::bufread::MultiGzDecoder::new(bytes), damaged),
            bytes @ ([0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..]) => {
                let mut decoder = zstd::Decoder::with_buffer(bytes).map_err(|error| damaged(1, error))?;
                // Files made with `zstd --long` need a larger window than is allowed by default.
                decoder.window_log_max(31).map_err(|error| damaged(1, error))?;
                drain(name, decoder, damaged)
            }
            bytes @ [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, 0x26, ..] => {
                drain(name, bzip2::bufread::MultiBzDecoder::new(bytes), damaged)
            }
            bytes @ [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                drain(name, lzma_rust2::XzReader::new(bytes, true), damaged)
            }
            _ => Ok(self),
        }
    }
}

/// The length of a regular file that is large enough for threads to share.
fn large_length(file: &File) -> Option<usize> {
    let metadata = file.metadata().ok().filter(|metadata| metadata.is_file() && metadata.len() > 1 << 20)?;
    metadata.len().try_into().ok()
}

/// Reads the start of a file on all cores.
#[cfg(unix)]
fn fill(file: &File, bytes: &mut [u8]) -> io::Result<()> {
    use std::os::unix::fs::FileExt;

    const CHUNK: usize = 4 << 20;
    let read = |(index, chunk): (usize, &mut [u8])| file.read_exact_at(chunk, (index * CHUNK) as u64);
    crate::base::parallel::try_each(bytes.chunks_mut(CHUNK).enumerate(), read)
}

#[cfg(not(unix))]
fn fill(mut file: &File, bytes: &mut [u8]) -> io::Result<()> {
    file.read_exact(bytes)
}

/// Reads a stream of unknown length. The limit on a line stops one that is endless or all zeros early.
fn drain(name: &str, mut stream: impl Read, failed: impl Fn(usize, io::Error) -> Error) -> Result<Content> {
    let mut bytes = Vec::new();
    let mut line_start = 0;
    let line = |bytes: &[u8]| memchr::memchr_iter(b'\n', bytes).count() + 1;
    loop {
        let before = bytes.len();
        match stream.by_ref().take(4 << 20).read_to_end(&mut bytes) {
            Ok(0) => return Ok(Content::Owned(bytes)),
            Ok(_) => {}
            Err(error) => return Err(failed(line(&bytes), error)),
        }
        line_start = memchr::memrchr2(b'\n', b'\r', &bytes[before..]).map_or(line_start, |at| before + at);
        if bytes.len() - line_start > limits::STREAMED_LINE_BYTES {
            return Err(Error::input(format!(
                "{name}:{}: this line is over the limit of {} MiB; check that the file is a table",
                line(&bytes),
                limits::STREAMED_LINE_BYTES >> 20
            )));
        }
    }
}
