//! Labelling. Python keeps the loop, so its callback runs on its own thread.

use std::path::PathBuf;

use hyperblocker::{Error, ErrorKind, Progress};
use pyo3::prelude::*;
use rayon::ThreadPool;

use crate::settings::Settings;
use crate::stream::Source;
use crate::{raised, run};

#[pyclass]
pub struct Labeller {
    inner: hyperblocker::Labeller,
    settings: Settings,
    notes: Vec<String>,
    pool: ThreadPool,
}

#[pymethods]
impl Labeller {
    #[new]
    fn new(py: Python, settings: &str, tables: Vec<Bound<PyAny>>, labels: PathBuf) -> PyResult<Self> {
        let settings: Settings = run::parsed(settings)?;
        let (tables, pool) =
            (tables.iter().map(Source::new).collect::<PyResult<_>>()?, run::pool(&settings)?);
        let start = || {
            let (options, mut notes) = (settings.options(Progress::default())?, Vec::new());
            let mut tables = settings
                .tables(tables, &settings.reading(None, false), false)?
                .into_iter()
                .inspect(|table| notes.extend_from_slice(table.notes()));
            let (left, right) =
                (tables.next().ok_or_else(|| Error::new(ErrorKind::Input, "give a table"))?, tables.next());
            hyperblocker::Labeller::new(left, right, labels, &options).map(|inner| (inner, notes))
        };
        let (inner, notes) = py.detach(|| pool.install(start)).map_err(raised)?;
        Ok(Self { inner, settings, notes, pool })
    }

    fn notes(&self) -> Vec<String> {
        [&self.notes[..], self.inner.notes()].concat()
    }

    fn counts(&self) -> [usize; 3] {
        self.inner.counts()
    }

    /// As JSON.
    fn question(&self) -> String {
        serde_json::to_string(&self.inner.question()).unwrap_or_default()
    }

    fn answer(&mut self, is_match: Option<bool>) -> PyResult<()> {
        self.inner.answer(is_match).map_err(raised)
    }

    fn undo(&mut self) -> PyResult<bool> {
        self.inner.undo().map_err(raised)
    }

    fn answer_from(&mut self, py: Python, truth: Bound<PyAny>, questions: usize) -> PyResult<()> {
        let (truth, Self { inner, settings, pool, .. }) = (Source::new(&truth)?, self);
        py.detach(|| pool.install(|| inner.answer_from(&settings.truth(truth)?, questions))).map_err(raised)
    }
}
