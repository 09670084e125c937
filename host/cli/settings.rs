//! Turns the flags that commands share into the library's tables and options.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hyperblocker::internal::{CostModel, LshSelectivity};
use hyperblocker::{Error, ErrorKind, Options, ReadOptions, Result, Table, Truth};

use crate::arguments::{Job, Selectivity, Settings, Tables};
use crate::console::Console;

impl Job {
    /// The files that the job reads.
    pub fn inputs<'a>(&'a self, settings: &'a Settings) -> Vec<&'a Path> {
        [
            self.tables.paths(),
            vec![&self.rules],
            Vec::from_iter(settings.engine.experiments.cost_model.as_deref()),
        ]
        .concat()
    }
}

impl Tables {
    pub fn paths(&self) -> Vec<&Path> {
        [&self.left].into_iter().chain(&self.right).map(PathBuf::as_path).collect()
    }

    pub fn read(
        &self,
        settings: &Settings,
        columns: Option<Vec<String>>,
        console: &Console,
    ) -> Result<(Table, Option<Table>)> {
        if self.paths() == [Path::new("-"); 2] {
            return Err(Error::new(
                ErrorKind::Input,
                "standard input holds one table; name a file for the other",
            ));
        }
        let mut options = ReadOptions::default();
        options.sheet = settings.sheet.clone();
        (options.separator, options.encoding) = (settings.separator, settings.encoding.clone());
        (options.no_header, options.skip_rows, options.columns) =
            (settings.no_header, settings.skip_rows, columns);
        let read = |path: &PathBuf| {
            // SAFETY: the manual tells the command's users not to rewrite a table while it is being read. If one
            // does, only this process fails, and an earlier result stays as it was.
            unsafe { Table::read_mapped(path, &options) }.inspect(|table| console.notes(table.notes()))
        };
        Ok((read(&self.left)?, self.right.as_ref().map(read).transpose()?))
    }
}

impl Settings {
    /// The library's options. `--threads` sizes the global pool, so that it governs reading too; so this must
    /// come before any file is read.
    pub fn options(&self) -> Result<Options> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.engine.threads.map_or(0, usize::from));
        let failed = |error| {
            Error::new(
                ErrorKind::Failure,
                format!("cannot start threads: {error}; ask for fewer with --threads"),
            )
        };
        pool.use_current_thread().build_global().map_err(failed)?;
        let mut options = Options::default();
        options.left_id = self.left_id.clone().or(self.id.clone());
        options.right_id = self.right_id.clone().or(self.id.clone());
        options.nulls = self.nulls.clone();
        options.decimal_mark = self.decimal_mark.map(Into::into);
        options.date_order = self.date_order.map(Into::into);
        options.backend = self.engine.backend.into();
        options.partitions = self.engine.partitions.map(Into::into);
        let (flags, gpu) = (&self.engine.gpu, &mut options.gpu);
        (gpu.devices, gpu.memory) = (flags.gpus.map(Into::into), flags.gpu_memory);
        (gpu.interval, gpu.window, gpu.streams, gpu.result_pairs) =
            (flags.interval, flags.window, flags.streams.into(), flags.result_pairs);
        let (flags, estimators) = (&self.engine.experiments, &mut options.tuning.planner.estimators);
        if let Some(path) = &flags.cost_model {
            estimators.push(Arc::new(CostModel::read(path)?));
        }
        if flags.selectivity == Selectivity::Lsh {
            estimators.push(Arc::new(LshSelectivity));
        }
        flags.variants.iter().for_each(|variant| variant.apply(&mut options));
        Ok(options)
    }

    /// The matches are a file of their own, so of the tables' flags only the encoding applies.
    pub fn truth(&self, path: &Path) -> Result<Truth> {
        let mut options = ReadOptions::default();
        options.encoding = self.encoding.clone();
        Truth::read(path, &options)
    }
}
