//! Reads a job whose result is shaped by flags, as `block`, `eval` and `explain` all do.

use std::path::PathBuf;

use hyperblocker::{Options, Output, ReadOptions, Resolution, Result, Rules, Table, Truth};

use crate::cli::arguments::{Earlier, Job, Settings, Shaping};
use crate::cli::console::Console;

pub type Both = (Table, Option<Table>);

impl Earlier {
    pub fn files(&self) -> Vec<PathBuf> {
        self.labels.iter().chain(&self.previous).flat_map(|path| Table::files(path)).collect()
    }

    pub fn labels(&self, settings: &Settings) -> Result<Option<Truth>> {
        self.labels.as_ref().map(|path| Truth::read(path, &settings.reading.for_matches())).transpose()
    }

    pub fn previous(&self, settings: &Settings) -> Result<Option<Table>> {
        self.previous.as_ref().map(|path| Table::read(path, &settings.reading.for_matches())).transpose()
    }
}

impl Shaping {
    pub fn rules(&self, job: &Job) -> Result<Rules> {
        self.score.iter().try_fold(job.rules()?, |rules, score| rules.scored_by(score))
    }

    /// The files that the job reads, and that no output may replace.
    pub fn inputs(&self, job: &Job, settings: &Settings, rules: &Rules) -> Vec<PathBuf> {
        let new = self.new.iter().flat_map(|new| Table::files(new));
        job.inputs(settings, rules).into_iter().chain(new).chain(self.earlier.files()).collect()
    }

    /// Reads the labels and the earlier result, and checks that all the flags suit `output`.
    pub fn resolution(&self, output: &Output, settings: &Settings) -> Result<Resolution> {
        let mut resolution = self.resolution.clone();
        resolution.labels = self.earlier.labels(settings)?;
        resolution.previous = self.earlier.previous(settings)?;
        output.check(&resolution).map(|()| resolution)
    }

    /// How to read the tables, given the columns that are `shown`.
    pub fn reading(
        &self,
        rules: &Rules,
        settings: &Settings,
        options: &Options,
        shown: &[String],
    ) -> ReadOptions {
        let more = shown.iter().chain(&self.entity).cloned().chain(self.resolution.columns());
        settings.reading(rules.columns(), options, more)
    }

    /// Reads the tables, with any new rows below the first.
    pub fn tables(
        &self,
        job: &Job,
        settings: &Settings,
        reading: &ReadOptions,
        console: &Console,
    ) -> Result<Both> {
        let (left, right) = job.tables.read(settings, reading, console)?;
        match &self.new {
            Some(new) => {
                Ok((left.with_new_rows(crate::cli::settings::table(new, reading, console)?)?, right))
            }
            None => Ok((left, right)),
        }
    }

    pub fn apply(
        &self,
        output: &mut Output,
        resolution: &Resolution,
        (left, right): &Both,
        options: &Options,
    ) -> Result<()> {
        self.entity.iter().try_for_each(|column| output.keep_entities(left, column))?;
        output.resolve(resolution, left, right.as_ref(), options)
    }

    /// The tables and the settings of a result that is scored or explained, and not written.
    pub fn read(
        &self,
        job: &Job,
        rules: &Rules,
        (settings, options): (&Settings, &Options),
        console: &Console,
    ) -> Result<(Both, Output)> {
        let mut output = self.output.clone();
        let resolution = self.resolution(&output, settings)?;
        console.notes(rules.notes());
        let tables = self.tables(job, settings, &self.reading(rules, settings, options, &[]), console)?;
        self.apply(&mut output, &resolution, &tables, options)?;
        Ok((tables, output))
    }
}
