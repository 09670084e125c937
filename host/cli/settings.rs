//! Turns the flags that commands share into the library's tables and options.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hyperblocker::internal::{CostModel, LshSelectivity};
use hyperblocker::{Error, ErrorKind, Options, ReadOptions, Result, Rules, Table, Truth};

use crate::cli::arguments::{Job, Known, Selectivity, Settings, Tables};
use crate::cli::console::Console;

impl Job {
    pub fn rules(&self) -> Result<Rules> {
        self.rules.as_ref().map_or_else(|| Rules::parse_each(&self.expressions), Rules::read)
    }

    /// The files that the job reads.
    pub fn inputs(&self, settings: &Settings, rules: &Rules) -> Vec<PathBuf> {
        let others = self.rules.iter().chain(&settings.experiments.cost_model).cloned();
        self.tables.files().into_iter().chain(rules.files()).chain(others).collect()
    }
}

impl Tables {
    pub fn files(&self) -> Vec<PathBuf> {
        [&self.left].into_iter().chain(&self.right).flat_map(|path| Table::files(path)).collect()
    }

    pub fn read(
        &self,
        settings: &Settings,
        reading: &ReadOptions,
        console: &Console,
    ) -> Result<(Table, Option<Table>)> {
        let refuse = |message: &str| Err(Error::new(ErrorKind::Input, message));
        let right = self.right.as_ref().or(settings.right_sheet.as_ref().map(|_| &self.left));
        if self.left == Path::new("-") && right == Some(&self.left) {
            return refuse("standard input holds one table; name a file for the other");
        }
        if !self.more.is_empty() {
            return refuse(
                "there are more than two tables; to read files as one, name their folder or put a glob such as '*.csv' in quotes; --file-column tells them apart",
            );
        }
        if right.is_none() && !settings.right_id.is_empty() {
            return refuse("--right-id is for a second table; name one, or use --id");
        }
        if right.is_some_and(|right| are_parts(&self.left, right)) {
            console.notes(&["these files are read as two tables, so no pair within either is found; if they are parts of one, name their folder, or put the glob in quotes".to_owned()]);
        }
        let read = |path: &Path, sheet: &Option<String>| {
            let mut reading = reading.clone();
            reading.sheet = sheet.clone().or(reading.sheet);
            table(path, &reading, console)
        };
        Ok((
            read(&self.left, &settings.left_sheet)?,
            right.map(|right| read(right, &settings.right_sheet)).transpose()?,
        ))
    }
}

/// Whether two files of one folder are named as Spark, Arrow, Dask and DuckDB name the parts of a table.
fn are_parts(a: &Path, b: &Path) -> bool {
    let is_part = |path: &Path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let rest = ["part-", "part.", "part_", "data_"].iter().find_map(|start| name.strip_prefix(start));
        rest.is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
    };
    a.parent() == b.parent() && is_part(a) && is_part(b)
}

pub fn table(path: &Path, reading: &ReadOptions, console: &Console) -> Result<Table> {
    // SAFETY: the manual tells the command's users not to rewrite a table while it is being read. If one
    // does, only this process fails, and an earlier result stays as it was.
    unsafe { Table::read_mapped(path, reading) }.inspect(|table| console.notes(table.notes()))
}

impl Known {
    pub fn files(&self) -> Vec<PathBuf> {
        self.truth.iter().chain(&self.truth_clusters).flat_map(|path| Table::files(path)).collect()
    }

    pub fn read(&self, settings: &Settings) -> Result<Option<Truth>> {
        let options = settings.reading.for_matches();
        let clusters = || self.truth_clusters.as_ref().map(|path| Truth::read_clusters(path, &options));
        self.truth.as_ref().map(|path| Truth::read(path, &options)).or_else(clusters).transpose()
    }
}

impl Settings {
    /// How to read the tables. If the rules' `columns` are known, only they, the ids and `more` are kept.
    pub fn reading(
        &self,
        columns: Option<Vec<String>>,
        options: &Options,
        more: impl IntoIterator<Item = String>,
    ) -> ReadOptions {
        let ids = options.left_id_columns.iter().chain(&options.right_id_columns).flatten();
        let ids = ids.flat_map(|name| name.split(',').chain([&name[..]])).map(str::to_owned);
        let mut reading = self.reading.clone();
        reading.columns = columns.map(|columns| columns.into_iter().chain(ids).chain(more).collect());
        reading
    }

    /// The library's options. `--threads` sizes the global pool, so that it governs reading too; so this must
    /// come before any file is read.
    pub fn options(&self) -> Result<Options> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.options.threads.unwrap_or(0));
        let failed = |error| {
            Error::new(
                ErrorKind::Failure,
                format!("cannot start threads: {error}; ask for fewer with --threads"),
            )
        };
        pool.use_current_thread().build_global().map_err(failed)?;
        let mut options = self.options.clone();
        options.threads = None;
        let ids = |own: &Vec<String>| {
            [own, &self.id]
                .into_iter()
                .find(|ids| !ids.is_empty())
                .cloned()
                .or(self.row_numbers.then(Vec::new))
        };
        (options.left_id_columns, options.right_id_columns) = (ids(&self.left_id), ids(&self.right_id));
        let flags = &self.experiments;
        let estimators = &mut options.tuning.planner.estimators;
        if let Some(path) = &flags.cost_model {
            estimators.push(Arc::new(CostModel::read(path)?));
        }
        if flags.selectivity == Selectivity::Lsh {
            estimators.push(Arc::new(LshSelectivity));
        }
        flags.variants.iter().for_each(|variant| variant.apply(&mut options));
        Ok(options)
    }
}
