//! Reads Parquet on all cores. Each column of each row group is a task, and a large one is cut between its
//! pages, since many writers put a whole file in one row group.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::Schema;
use bytes::Bytes;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, RowGroups,
};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};
use parquet::basic::Encoding;
use parquet::column::page::{Page, PageIterator, PageMetadata, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::serialized_reader::SerializedPageReader;

use super::arrow::{self, CHUNK_ROWS};
use super::column::Chunk;
use super::content::Content;
use super::read::{damaged, unless_panicking};
use super::{ReadOptions, Table, parquet_types};
use crate::base::error::{Error, Result};
use crate::base::parallel;
use crate::base::sizes::Sizes;

/// A column is cut into runs of pages. Each run skips the headers of the pages before it, so their number is limited.
const MOST_RUNS: usize = 64;

/// Some cells, and their array if types are kept.
type Decoded = (Chunk, Option<ArrayRef>);
type Pages = Box<dyn PageReader>;

pub fn read(name: &str, content: Content, options: &ReadOptions) -> Result<Table> {
    let bytes = Arc::new(Bytes::from_owner(content));
    // Writers note their own types beside Parquet's, and one of those may be unknown here.
    let load = |is_plain| {
        let options = ArrowReaderOptions::new().with_skip_arrow_metadata(is_plain);
        unless_panicking(name, "Parquet", || {
            ArrowReaderMetadata::load(&*bytes, options).map_err(|error| damaged(name, "Parquet", &error))
        })
    };
    let metadata = load(false).or_else(|_| load(true))?;
    let schema = parquet_types::corrected(metadata.schema(), metadata.metadata().file_metadata());
    let (mut builder, kept) = arrow::begin(name, &schema, options)?;
    let groups = 0..metadata.metadata().num_row_groups();
    let file = &File { name, bytes, metadata, schema, keep_types: options.keep_types };
    let tasks: Vec<_> = groups
        .clone()
        .flat_map(|group| kept.iter().map(move |&column| ColumnChunk { file, group, column, pages: None }))
        .collect();
    let mut columns = parallel::try_map(&tasks, ColumnChunk::read)?.into_iter();
    for group in groups {
        let rows = file.group(group).num_rows() as usize;
        let (columns, arrays): (Vec<Vec<Chunk>>, Vec<Vec<_>>) =
            columns.by_ref().take(kept.len()).map(|column| column.into_iter().unzip()).unzip();
        builder.keep_arrays(arrays.into_iter().map(|arrays| arrays.into_iter().flatten()));
        if columns.iter().any(|chunks| chunks.iter().map(Chunk::len).sum::<usize>() != rows) {
            return Err(damaged(name, "Parquet", &"its columns differ in length"));
        }
        builder.push_columns(rows, columns)?;
    }
    builder.finish()
}

struct File<'a> {
    name: &'a str,
    bytes: Arc<Bytes>,
    metadata: ArrowReaderMetadata,
    schema: Schema,
    keep_types: bool,
}

impl File<'_> {
    fn group(&self, group: usize) -> &RowGroupMetaData {
        self.metadata.metadata().row_group(group)
    }
}

/// One column of one row group, or a run of its data pages.
#[derive(Clone)]
struct ColumnChunk<'a> {
    file: &'a File<'a>,
    group: usize,
    column: usize,
    pages: Option<Range<usize>>,
}

impl ColumnChunk<'_> {
    fn read(&self) -> Result<Vec<Decoded>> {
        let name = self.file.name;
        let decoded = |part: &Self| unless_panicking(name, "Parquet", || part.decode());
        let runs = unless_panicking(name, "Parquet", || self.runs().map_err(|error| self.damaged(&error)))?;
        // If a list continues from one page to the next, the column cannot be cut between pages, and is read whole.
        match parallel::try_map(&runs, decoded) {
            Ok(chunks) if !runs.is_empty() => Ok(chunks.concat()),
            _ => decoded(self),
        }
    }

    fn damaged(&self, error: &dyn std::fmt::Display) -> Error {
        damaged(self.file.name, "Parquet", error)
    }

    /// The runs of pages to decode in parallel. There are none for a small column, or for a struct of several columns.
    fn runs(&self) -> Result<Vec<Self>, ParquetError> {
        let schema = self.file.metadata.parquet_schema();
        let leaves =
            (0..schema.num_columns()).filter(|&leaf| schema.get_column_root_idx(leaf) == self.column);
        let [leaf] = Vec::from_iter(leaves)[..] else { return Ok(Vec::new()) };
        let stored = self.file.group(self.group).column(leaf);
        let wanted =
            (stored.uncompressed_size() as usize / Sizes::current().parquet_run_bytes).min(MOST_RUNS);
        if wanted < 4 {
            return Ok(Vec::new());
        }
        let mut reader = self.all_pages(leaf)?;
        let mut pages = 0_usize;
        while let Some(page) = reader.peek_next_page()? {
            pages += usize::from(!page.is_dict);
            reader.skip_next_page()?;
        }
        let runs = parallel::ranges(pages, pages.div_ceil(wanted).max(1));
        Ok(runs.map(|pages| Self { pages: Some(pages), ..self.clone() }).collect())
    }

    fn all_pages(&self, leaf: usize) -> Result<SerializedPageReader<Bytes>, ParquetError> {
        let group = self.file.group(self.group);
        SerializedPageReader::new(
            self.file.bytes.clone(),
            group.column(leaf),
            group.num_rows() as usize,
            None,
        )
    }

    fn decode(&self) -> Result<Vec<Decoded>> {
        let metadata = &self.file.metadata;
        let fields = self.file.schema.fields();
        let only = ProjectionMask::roots(metadata.parquet_schema(), [self.column]);
        let batches =
            parquet_to_arrow_field_levels(metadata.parquet_schema(), only, Some(fields)).and_then(|levels| {
                ParquetRecordBatchReader::try_new_with_row_groups(&levels, self, CHUNK_ROWS, None)
            });
        let chunks = batches.map_err(|error| self.damaged(&error))?.map(|batch| {
            let array = batch.map_err(|error| self.damaged(&error))?.remove_column(0);
            Ok((
                arrow::chunk(self.file.name, &fields[self.column], &array)?,
                self.file.keep_types.then_some(array),
            ))
        });
        chunks.collect()
    }
}

impl RowGroups for ColumnChunk<'_> {
    fn num_rows(&self) -> usize {
        self.file.group(self.group).num_rows() as usize
    }

    fn column_chunks(&self, leaf: usize) -> Result<Box<dyn PageIterator>, ParquetError> {
        let mut reader = self.all_pages(leaf)?;
        let Some(run) = &self.pages else { return Ok(Box::new(Single(Some(Box::new(reader))))) };
        let mut pages = Vec::new();
        let mut number = 0;
        while let Some(page) = reader.peek_next_page()?.filter(|_| number < run.end) {
            match page.is_dict || run.contains(&number) {
                true => pages.extend(reader.get_next_page()?),
                false => reader.skip_next_page()?,
            }
            number += usize::from(!page.is_dict);
        }
        let depth = self.file.metadata.parquet_schema().column(leaf).max_rep_level();
        match pages.iter().find(|page| page.is_data_page()).is_some_and(|page| begins_a_row(page, depth)) {
            true => Ok(Box::new(Single(Some(Box::new(Run(pages.into_iter())))))),
            false => Err(ParquetError::General("a row spans two pages".to_owned())),
        }
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.file.group(self.group)))
    }

    fn metadata(&self) -> &ParquetMetaData {
        self.file.metadata.metadata()
    }
}

/// Whether a data page's first repetition level is 0, in a column of lists that are `depth` deep.
fn begins_a_row(page: &Page, depth: i16) -> bool {
    let levels = match page {
        _ if depth == 0 => return true,
        Page::DataPage { buf, rep_level_encoding: Encoding::RLE, .. } => buf.get(4..),
        Page::DataPageV2 { buf, .. } => buf.get(..),
        _ => None,
    };
    // After a header in variable-length bytes, the first level is in the low bits, whether it is in a run or packed.
    let first = levels.and_then(|levels| levels.iter().skip_while(|&&byte| byte >= 0x80).nth(1));
    depth == 1 && first.is_some_and(|first| first & 1 == 0)
}

/// The pages of a single row group.
struct Single(Option<Pages>);

impl Iterator for Single {
    type Item = Result<Pages, ParquetError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

impl PageIterator for Single {}

/// Pages that have been decompressed.
struct Run(std::vec::IntoIter<Page>);

impl Iterator for Run {
    type Item = Result<Page, ParquetError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(Ok)
    }
}

impl PageReader for Run {
    fn get_next_page(&mut self) -> Result<Option<Page>, ParquetError> {
        Ok(self.0.next())
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>, ParquetError> {
        let about = |page: &Page| PageMetadata {
            num_rows: None,
            num_levels: Some(page.num_values() as usize),
            is_dict: !page.is_data_page(),
        };
        Ok(self.0.as_slice().first().map(about))
    }

    fn skip_next_page(&mut self) -> Result<(), ParquetError> {
        self.0.next();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use arrow_array::types::Float32Type;
    use arrow_array::{ArrayRef, Int64Array, ListArray, RecordBatch, RecordBatchIterator, StringArray};
    use parquet::file::properties::{WriterProperties, WriterVersion};

    use super::*;

    #[test]
    fn columns_that_are_cut_between_pages_keep_every_cell() {
        Sizes::tiny(|| {
            let rows = || (0..900).map(|row| (row % 7 > 0).then_some(row));
            let lists = rows().map(|row| row.map(|row| (0..row % 13).map(move |at| Some((row * at) as f32))));
            let columns: [(&str, ArrayRef); 3] = [
                ("a", Arc::new(rows().collect::<Int64Array>())),
                (
                    "b",
                    Arc::new(
                        rows().map(|row| row.map(|row| format!("w{}", row % 50))).collect::<StringArray>(),
                    ),
                ),
                ("c", Arc::new(ListArray::from_iter_primitive::<Float32Type, _, _>(lists))),
            ];
            let batch = RecordBatch::try_from_iter(columns).unwrap();
            let options = ReadOptions::default();
            let expected = Table::from_arrow(
                "t",
                RecordBatchIterator::new([Ok(batch.clone())], batch.schema()),
                &options,
            )
            .unwrap();
            for (version, dictionary) in [
                (WriterVersion::PARQUET_1_0, true),
                (WriterVersion::PARQUET_1_0, false),
                (WriterVersion::PARQUET_2_0, true),
            ] {
                let properties = WriterProperties::builder()
                    .set_writer_version(version)
                    .set_dictionary_enabled(dictionary);
                let properties =
                    properties.set_write_batch_size(10).set_data_page_row_count_limit(20).build();
                let mut writer =
                    parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties))
                        .unwrap();
                writer.write(&batch).unwrap();
                let table = Table::from_bytes("t", writer.into_inner().unwrap(), &options).unwrap();
                for column in 0..3 {
                    let [ours, theirs] = [&table, &expected].map(|table| table.column(column).unwrap());
                    assert!(
                        ours.chunks.len() > 4 && ours.joined() == theirs.joined(),
                        "{version:?}, column {column}"
                    );
                }
            }
        });
    }

    #[test]
    fn a_page_that_goes_on_with_a_list_is_not_cut_before() {
        Sizes::tiny(|| {
            let page = |levels: &[u8]| Page::DataPage {
                buf: [&[2, 0, 0, 0], levels].concat().into(),
                num_values: 8,
                encoding: Encoding::PLAIN,
                def_level_encoding: Encoding::RLE,
                rep_level_encoding: Encoding::RLE,
                statistics: None,
            };
            // A packed group, and runs with headers of one byte and of two.
            let begin = |first: u8| {
                [page(&[3, 0xfe | first]), page(&[16, first]), page(&[0x80, 1, first])]
                    .map(|page| begins_a_row(&page, 1))
            };
            assert_eq!([begin(0), begin(1)], [[true; 3], [false; 3]]);
        });
    }
}
