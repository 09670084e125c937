//! The one trait that every format sits behind, and the choice of format.

use std::io::{self, BufWriter, Write};
use std::sync::{Mutex, PoisonError};

use super::Format;
use super::delimited::Delimited;
use super::ditto::Ditto;
use super::fields::Fields;
use super::json_lines::JsonLines;
use crate::base::error::{Error, Result};
use crate::base::parallel;
use crate::resolve::Records;

/// Writes records in one format. Threads encode their own batches, and take turns only to write them.
pub trait Writer: Sync {
    /// Writes any number of records, in order.
    fn write(&self, records: Records) -> io::Result<()>;

    /// Ends the file, and flushes it.
    fn finish(self: Box<Self>) -> io::Result<()>;
}

/// Starts a file in the format that `fields` were made for. `name` stands for it in messages.
pub fn open<'a>(
    fields: &'a Fields<'a>,
    name: &str,
    out: Box<dyn Write + Send + 'a>,
) -> Result<Box<dyn Writer + 'a>> {
    let failed = |error: io::Error| Error::writing(name, error);
    Ok(match fields.layout.format {
        Format::Csv => Box::new(Delimited::new(fields, b',', Stream::new(out)).map_err(failed)?),
        Format::Tsv => Box::new(Delimited::new(fields, b'\t', Stream::new(out)).map_err(failed)?),
        Format::JsonLines => Box::new(JsonLines::new(fields, Stream::new(out))),
        Format::Ditto | Format::DittoText => Box::new(Ditto { fields, out: Stream::new(out) }),
        #[cfg(feature = "arrow")]
        Format::Parquet => Box::new(super::parquet::Parquet::new(fields, out).map_err(failed)?),
        #[cfg(not(feature = "arrow"))]
        Format::Parquet => {
            return Err(Error::input("this build cannot write Parquet; build it with the `arrow` feature"));
        }
        #[cfg(feature = "xlsx")]
        Format::Xlsx => Box::new(super::workbook::Workbook::new(fields, out).map_err(failed)?),
        #[cfg(not(feature = "xlsx"))]
        Format::Xlsx => {
            return Err(Error::input("this build cannot write workbooks; build it with the `xlsx` feature"));
        }
    })
}

const MANY_RECORDS: usize = 1 << 16;

/// A buffered stream that threads share.
pub struct Stream<'a>(Mutex<BufWriter<Box<dyn Write + Send + 'a>>>);

impl<'a> Stream<'a> {
    fn new(out: Box<dyn Write + Send + 'a>) -> Self {
        Self(Mutex::new(BufWriter::with_capacity(1 << 16, out)))
    }

    pub fn put(&self, bytes: &[u8]) -> io::Result<()> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).write_all(bytes)
    }

    /// Writes records in order, encoding `at_once` at a time. A large list is encoded on all threads.
    pub fn put_records(
        &self,
        records: Records,
        at_once: usize,
        encode: impl Fn(Records) -> io::Result<Vec<u8>> + Sync,
    ) -> io::Result<()> {
        if records.len() <= MANY_RECORDS {
            return records.batches(at_once).try_for_each(|records| self.put(&encode(records)?));
        }
        let mut ready = Vec::<Vec<u8>>::new();
        // One wave is written while the next is encoded.
        for wave in records.batches(16 * at_once * rayon::current_num_threads()).chain([Records::Pairs(&[])])
        {
            let (written, encoded) = rayon::join(
                || ready.iter().try_for_each(|bytes| self.put(bytes)),
                || parallel::try_map(wave.batches(at_once), &encode),
            );
            ready = written.and(encoded)?;
        }
        Ok(())
    }

    pub fn flush(&self) -> io::Result<()> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).flush()
    }
}
