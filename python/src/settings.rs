//! The keywords of the package's functions, as the library's options.

use std::num::NonZeroUsize;

use hyperblocker::{
    Backend, DateOrder, DecimalMark, Error, ErrorKind, Options, Output, Progress, ReadOptions, Result, Table,
    Truth, Unmatched,
};
use serde::Deserialize;

use crate::stream::Source;

/// The keywords that only `block` has.
#[derive(Deserialize)]
pub struct Block {
    sorted: bool,
    witness: bool,
    scores: bool,
    clusters: bool,
    pub dedupe: bool,
    one_to_one: bool,
    pub typed_ids: bool,
    max_cluster: Option<NonZeroUsize>,
    unmatched: Option<String>,
    pub columns: Vec<String>,
    pub entity: Option<String>,
    /// Whether the second table holds new rows for the first.
    pub new: bool,
}

impl Block {
    pub fn output(&self) -> Result<Output> {
        let mut output = Output::default();
        (output.sorted, output.witness, output.scores) = (self.sorted, self.witness, self.scores);
        (output.clusters, output.dedupe, output.typed_ids) = (self.clusters, self.dedupe, self.typed_ids);
        (output.one_to_one, output.max_cluster) = (self.one_to_one, self.max_cluster.map(Into::into));
        let sides = [("left", Unmatched::Left), ("right", Unmatched::Right), ("both", Unmatched::Both)];
        output.unmatched = chosen("unmatched", &self.unmatched, &sides)?;
        Ok(output)
    }
}

/// The command's flags of the same names.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    left_id: Option<String>,
    right_id: Option<String>,
    left_id_columns: Option<Vec<String>>,
    right_id_columns: Option<Vec<String>>,
    null: Vec<String>,
    file_column: Option<String>,
    lossy: bool,
    /// Whether the known matches are given as clusters.
    truth_clusters: bool,
    left_sheet: Option<String>,
    right_sheet: Option<String>,
    separator: Option<char>,
    encoding: Option<String>,
    no_header: bool,
    skip_rows: Option<usize>,
    sheet: Option<String>,
    decimal_mark: Option<String>,
    date_order: Option<String>,
    backend: Option<String>,
    pub threads: Option<std::num::NonZeroU16>,
    partitions: Option<NonZeroUsize>,
}

fn chosen<T: Copy>(option: &str, choice: &Option<String>, choices: &[(&str, T)]) -> Result<Option<T>> {
    let find = |choice: &str| {
        choices.iter().find(|(name, _)| *name == choice).map(|&(_, value)| value).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|(name, _)| name).collect();
            Error::new(ErrorKind::Input, format!("{option} cannot be {choice:?}; choose from {names:?}"))
        })
    };
    choice.as_deref().map(find).transpose()
}

impl Settings {
    pub fn options(&self, progress: Progress) -> Result<Options> {
        let marks = [(".", DecimalMark::Point), (",", DecimalMark::Comma)];
        let orders = [("dmy", DateOrder::Dmy), ("mdy", DateOrder::Mdy), ("ymd", DateOrder::Ymd)];
        let backends = [("auto", Backend::Auto), ("cpu", Backend::Cpu), ("cuda", Backend::Cuda)];
        let mut options = Options::default();
        (options.left_id, options.right_id) = (self.left_id.clone(), self.right_id.clone());
        (options.left_id_columns, options.right_id_columns) =
            (self.left_id_columns.clone(), self.right_id_columns.clone());
        (options.nulls, options.progress) = (self.null.clone(), progress);
        options.partitions = self.partitions.map(Into::into);
        options.decimal_mark = chosen("decimal_mark", &self.decimal_mark, &marks)?;
        options.date_order = chosen("date_order", &self.date_order, &orders)?;
        options.backend = chosen("backend", &self.backend, &backends)?.unwrap_or_default();
        Ok(options)
    }

    pub fn reading(&self, columns: Option<Vec<String>>, keep_types: bool) -> ReadOptions {
        let mut options = ReadOptions::default();
        (options.separator, options.encoding, options.sheet) =
            (self.separator, self.encoding.clone(), self.sheet.clone());
        (options.file_column, options.lossy) = (self.file_column.clone(), self.lossy);
        options.keep_types = keep_types;
        (options.no_header, options.skip_rows, options.columns) = (self.no_header, self.skip_rows, columns);
        options
    }

    /// If it `has_new`, the second table holds new rows for the first.
    pub fn tables(&self, sources: Vec<Source>, reading: &ReadOptions, has_new: bool) -> Result<Vec<Table>> {
        let names = if sources.len() == 1 || has_new {
            ["the table", "the new table"]
        } else {
            ["the left table", "the right table"]
        };
        let read = |((source, name), sheet): ((Source, &str), &Option<String>)| {
            let mut reading = reading.clone();
            reading.sheet = sheet.clone().or(reading.sheet);
            source.read(name, &reading)
        };
        sources.into_iter().zip(names).zip([&self.left_sheet, &self.right_sheet]).map(read).collect()
    }

    /// The matches are a table of their own, so only the encoding applies.
    pub fn truth(&self, source: Source) -> Result<Truth> {
        let mut options = ReadOptions::default();
        (options.encoding, options.lossy) = (self.encoding.clone(), self.lossy);
        match source {
            Source::Path(path) if self.truth_clusters => Truth::read_clusters(path, &options),
            stream if self.truth_clusters => Truth::from_clusters(stream.read("truth_clusters", &options)?),
            Source::Path(path) => Truth::read(path, &options),
            stream => Truth::from_table(stream.read("truth", &options)?),
        }
    }
}
