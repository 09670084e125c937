//! A file's bytes: mapped, read from a stream, or decompressed.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::error::{Error, Result};
use crate::limits;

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
    /// The path `-` is standard input.
    pub fn load(path: &Path, name: &str) -> Result<Self> {
        let failed =
            |_, error: io::Error| Error::input(format!("{name}: cannot read: {error}; check the path"));
        if path == Path::new("-") {
            return drain(name, io::stdin().lock(), failed);
        }
        let file = File::open(path).map_err(|error| failed(1, error))?;
        if file.metadata().is_ok_and(|metadata| metadata.len() > 1 << 20) {
            // SAFETY: sound while no one rewrites the file during the read, which the manual asks of users.
            if let Ok(map) = unsafe { memmap2::Mmap::map(&file) } {
                return Ok(Self::Mapped(map));
            }
        }
        drain(name, file, failed)
    }

    /// What a gzip or zstd archive holds; anything else as it is.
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
            _ => Ok(self),
        }
    }
}

/// Reads a stream of unknown length. The limit on a line stops one that is endless or all zeros early.
fn drain(name: &str, mut stream: impl Read, failed: impl Fn(usize, io::Error) -> Error) -> Result<Content> {
    let (mut bytes, mut line_start) = (Vec::new(), 0);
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
