//! The keywords of the package's functions. Most are the fields of the library's own options, which read themselves.

use std::num::NonZeroU16;

use hyperblocker::internal::Suggestion;
use hyperblocker::{Error, ErrorKind, Options, Output, ReadOptions, Resolution, Result, Table, Truth};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::stream::Source;

/// The tables that come beside a job's own, by their keywords.
pub type Beside = std::collections::HashMap<String, Source>;

/// An option that a message names, as a keyword argument.
pub fn as_keyword(keyword: &str, value: Suggestion) -> String {
    match value {
        _ if keyword == "save_rules" => "the answer's .rules".to_owned(),
        Suggestion::Any => format!("{keyword}="),
        Suggestion::On => format!("{keyword}=True"),
        Suggestion::Choice(text) | Suggestion::Text(text) => format!("{keyword}={}", Value::from(text)),
    }
}

/// Takes the keywords that `T` has, and passes over the others. An error names the keyword that is at fault.
pub fn taken<T: DeserializeOwned>(keywords: &Value) -> Result<T> {
    serde_path_to_error::deserialize(keywords).map_err(|error| {
        let keyword = error.path().iter().next_back().map(ToString::to_string).unwrap_or_default();
        let cause = error.inner().to_string();
        let message = match cause.strip_prefix("unknown variant") {
            Some(choices) => format!("{keyword} cannot be{}", choices.replace(", expected", "; choose")),
            None => format!("{keyword}: {cause}"),
        };
        Error::new(ErrorKind::Input, message)
    })
}

/// Reads the JSON in which the Python code sends keywords.
pub fn json(text: &str) -> Result<Value> {
    serde_json::from_str(text)
        .map_err(|error| Error::new(ErrorKind::Input, format!("an option cannot be read: {error}")))
}

/// The keywords that say how the rules' pairs become a result.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Shaping {
    pub output: Output,
    pub resolution: Resolution,
    /// The columns to show.
    pub columns: Vec<String>,
    pub entity: Option<String>,
    /// Whether the second table holds new rows for the first.
    pub new: bool,
}

/// The keywords that every function has.
pub struct Settings {
    pub options: Options,
    pub reading: ReadOptions,
    own: Own,
}

/// The keywords that the library has no field for, or that mean something else here.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Own {
    /// Whether the known matches are given as clusters.
    truth_clusters: bool,
    left_sheet: Option<String>,
    right_sheet: Option<String>,
    /// The size of the task's pool, which reads the tables too.
    threads: Option<NonZeroU16>,
}

impl Settings {
    pub fn new(keywords: &Value) -> Result<Self> {
        let mut options: Options = taken(keywords)?;
        options.threads = None;
        Ok(Self { options, reading: taken(keywords)?, own: taken(keywords)? })
    }

    /// The threads that were asked for, or 0 for one on each core.
    pub fn threads(&self) -> usize {
        self.own.threads.map_or(0, |threads| threads.get().into())
    }

    /// Reads the tables. If it `has_new`, the second table holds new rows for the first.
    pub fn tables(&self, sources: Vec<Source>, has_new: bool) -> Result<Vec<Table>> {
        let names = if sources.len() == 1 || has_new {
            ["the table", "the new table"]
        } else {
            ["the left table", "the right table"]
        };
        let read = |((source, name), sheet): ((Source, &str), &Option<String>)| {
            let mut reading = self.reading.clone();
            reading.sheet = sheet.clone().or(reading.sheet);
            source.read(name, &reading)
        };
        sources.into_iter().zip(names).zip([&self.own.left_sheet, &self.own.right_sheet]).map(read).collect()
    }

    /// Takes the `labels` and the `previous` result out of the tables that came beside the job's.
    pub fn add_earlier(&self, resolution: &mut Resolution, beside: &mut Beside) -> Result<()> {
        let options = self.reading.for_matches();
        let labels = |source| match source {
            Source::Path(path) => Truth::read(path, &options),
            stream => Truth::from_table(stream.read("labels", &options)?),
        };
        resolution.labels = beside.remove("labels").map(labels).transpose()?;
        resolution.previous =
            beside.remove("previous").map(|source| source.read("previous", &options)).transpose()?;
        Ok(())
    }

    pub fn truth(&self, source: Source) -> Result<Truth> {
        let options = self.reading.for_matches();
        match source {
            Source::Path(path) if self.own.truth_clusters => Truth::read_clusters(path, &options),
            stream if self.own.truth_clusters => {
                Truth::from_clusters(stream.read("truth_clusters", &options)?)
            }
            Source::Path(path) => Truth::read(path, &options),
            stream => Truth::from_table(stream.read("truth", &options)?),
        }
    }
}
