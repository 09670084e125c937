//! Labelling. Python keeps the loop, so its callback runs on its own thread.

use std::path::PathBuf;

use hyperblocker::{Error, ErrorKind};
use pyo3::prelude::*;
use rayon::ThreadPool;

use crate::settings::{Settings, json};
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
        let settings = json(settings).and_then(|keywords| Settings::new(&keywords)).map_err(raised)?;
        let tables = tables.iter().map(Source::new).collect::<PyResult<_>>()?;
        let pool = run::pool(settings.threads())?;
        let start = || {
            let mut notes = Vec::new();
            let mut tables = settings
                .tables(tables, false)?
                .into_iter()
                .inspect(|table| notes.extend_from_slice(table.notes()));
            let left = tables.next().ok_or_else(|| Error::new(ErrorKind::Input, "give a table"))?;
            let right = tables.next();
            hyperblocker::Labeller::new(left, right, labels, &settings.options).map(|inner| (inner, notes))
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
