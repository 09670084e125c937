//! Known matches and learning, for the package's Spark module.

use std::sync::mpsc::{RecvTimeoutError, channel};

use hyperblocker::internal::{Label, RemoteTables, known_labels, known_verdicts, learn_from_samples};
use hyperblocker::{Evaluation, Goal, Learnt, Resolution, Result, Table};
use pyo3::prelude::*;

use crate::run::{SIGNAL_PERIOD, pool};
use crate::settings::{Beside, Settings, json};
use crate::spark::Callee;
use crate::stream::Source;
use crate::{Rules, raised};

/// A Python object with the methods of [`RemoteTables`].
struct PythonTables<'py> {
    callee: Callee<'py>,
    settings: Settings,
    count: usize,
}

impl<'py> PythonTables<'py> {
    fn new(object: Bound<'py, PyAny>, settings: &str) -> PyResult<Self> {
        let settings = json(settings).and_then(|keywords| Settings::new(&keywords)).map_err(raised)?;
        Ok(Self { count: object.len()?, callee: Callee::new(object), settings })
    }
}

impl RemoteTables for PythonTables<'_> {
    fn count(&self) -> usize {
        self.count
    }

    fn ids_among(&self, table: usize, ids: &[&str]) -> Result<Vec<String>> {
        self.callee.kept(self.callee.call("ids_among", (table, ids))?.extract())
    }

    fn room(&self) -> Result<usize> {
        self.callee.kept(self.callee.call("room", ())?.extract())
    }

    fn sample(&self, table: usize, kept: &[&str]) -> Result<Table> {
        let source = self.callee.kept(Source::new(&self.callee.call("sample", (table, kept))?))?;
        let name = if self.count == 1 { "the table" } else { ["the left table", "the right table"][table] };
        source.read(name, &self.settings.reading)
    }

    fn run(&self, rules: &str, matches: &[Label]) -> Result<(u64, usize, Vec<String>)> {
        self.callee.kept(self.callee.call("run", (rules, matches))?.extract())
    }

    fn wait_for(&self, work: &(dyn Fn() -> Result<Learnt> + Sync)) -> Result<Learnt> {
        let pool = self.callee.kept(pool(0))?;
        let progress = &self.settings.options.progress;
        let (sender, receiver) = channel();
        let wait = move || loop {
            match receiver.recv_timeout(SIGNAL_PERIOD) {
                Err(RecvTimeoutError::Timeout) => {
                    Python::attach(|py| py.check_signals()).inspect_err(|_| progress.cancel())?
                }
                outcome => return outcome.map_err(|error| crate::RunError::new_err(error.to_string())),
            }
        };
        let outcome = self.callee.py().detach(move || {
            pool.in_place_scope(move |scope| {
                scope.spawn(move |_| drop(sender.send(work())));
                wait()
            })
        });
        self.callee.kept(outcome)?
    }
}

/// The distinct matches of `truth`, and any notes.
#[pyfunction]
pub fn matches(
    tables: Bound<PyAny>,
    truth: Bound<PyAny>,
    settings: &str,
) -> PyResult<(Vec<Label>, Vec<String>)> {
    let tables = PythonTables::new(tables, settings)?;
    let truth = tables.settings.truth(Source::new(&truth)?).map_err(raised)?;
    let mut notes = Vec::new();
    let labels =
        known_labels(&tables, &truth, false, &mut notes).map_err(|error| tables.callee.raised(error))?;
    Ok((labels, notes))
}

/// The answers in `labels` that a result must obey, and any notes.
#[pyfunction]
pub fn verdicts(
    tables: Bound<PyAny>,
    labels: Bound<PyAny>,
    settings: &str,
) -> PyResult<(Vec<Label>, Vec<String>)> {
    let tables = PythonTables::new(tables, settings)?;
    let mut resolution = Resolution::default();
    let mut beside = Beside::from([("labels".to_owned(), Source::new(&labels)?)]);
    tables.settings.add_earlier(&mut resolution, &mut beside).map_err(raised)?;
    let mut notes = Vec::new();
    let labels = resolution.labels.map(|labels| known_verdicts(&tables, &labels, &mut notes)).transpose();
    Ok((labels.map_err(|error| tables.callee.raised(error))?.unwrap_or_default(), notes))
}

/// The text, the JSON and the rule file of rules that are learnt from samples, and any notes.
#[pyfunction]
pub fn learn(
    tables: Bound<PyAny>,
    rows: Vec<u64>,
    truth: Option<Bound<PyAny>>,
    settings: &str,
    goal: &str,
) -> PyResult<([String; 3], Vec<String>)> {
    let tables = PythonTables::new(tables, settings)?;
    let truth = truth.as_ref().map(Source::new).transpose()?;
    let learn = || {
        let goal: Goal = crate::settings::taken(&json(goal)?)?;
        let truth = truth.map(|source| tables.settings.truth(source)).transpose()?;
        learn_from_samples(&tables, &rows, truth.as_ref(), &goal, &tables.settings.options)
    };
    let learnt = learn().map_err(|error| tables.callee.raised(error))?;
    Ok(([learnt.to_string(), learnt.to_json(), learnt.to_rule_file()], learnt.notes))
}

/// The text and the JSON of an evaluation. `tallies` has each set of rules, with the pairs that just those give and the
/// matches among them.
#[pyfunction]
pub fn evaluation(
    rules: &Rules,
    tallies: Vec<(Vec<usize>, u64, u64)>,
    matches: u64,
    rows: Vec<u64>,
) -> [String; 2] {
    let evaluation = Evaluation::of_tallies(&rules.0, &tallies, matches, &rows);
    [evaluation.to_string(), evaluation.to_json()]
}
