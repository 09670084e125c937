//! Distributed jobs, for the package's Spark module: the driver's side, and a stage on an executor.

use std::cell::RefCell;
use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::builder::{ArrayBuilder, BinaryBuilder, Int32Builder, StringBuilder};
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, RecordBatchIterator, RecordBatchReader};
use hyperblocker::internal::{Cluster, Distributed, Inbox, Output, Stage as Work, check_text};
use hyperblocker::{Backend, Error, Options, ReadOptions, Result, Table};
use pyo3::call::PyCallArgs;
use pyo3::prelude::*;

use crate::parts::failed;
use crate::run::Run;
use crate::settings::{Settings, json, taken};
use crate::stream::Source;
use crate::task::Event;
use crate::{Rules, raised};

/// The task of a message that is for the driver.
const DRIVER: i32 = -1;
/// Output goes back to Spark in batches of about this many bytes.
const BATCH_BYTES: usize = 1 << 22;
/// The batches that a stage may make before Spark has taken them.
const BATCHES_AHEAD: usize = 2;

/// A Python object whose methods the library calls.
pub struct Callee<'py> {
    object: Bound<'py, PyAny>,
    /// What a method has raised, to be raised again as it is.
    raised: RefCell<Option<PyErr>>,
}

impl<'py> Callee<'py> {
    pub fn new(object: Bound<'py, PyAny>) -> Self {
        Self { object, raised: RefCell::default() }
    }

    pub fn py(&self) -> Python<'py> {
        self.object.py()
    }

    pub fn call(&self, method: &str, arguments: impl PyCallArgs<'py>) -> Result<Bound<'py, PyAny>> {
        self.kept(self.object.call_method1(method, arguments))
    }

    /// Keeps an exception for [`Self::raised`], and gives the library an error in its place.
    pub fn kept<T>(&self, outcome: PyResult<T>) -> Result<T> {
        outcome.map_err(|error| {
            self.raised.replace(Some(error));
            failed("the cluster has failed")
        })
    }

    /// The exception for an error that the library has returned.
    pub fn raised(&self, error: Error) -> PyErr {
        self.raised.take().unwrap_or_else(|| raised(error))
    }
}

impl<'py> Cluster for Callee<'py> {
    type Data = Bound<'py, PyAny>;

    fn read(&self, table: usize, columns: &[usize], stage: Vec<u8>) -> Result<Self::Data> {
        self.call("read", (table, columns, stage))
    }

    fn map(&self, data: &Self::Data, stage: Vec<u8>) -> Result<Self::Data> {
        self.call("map", (data, stage))
    }

    fn shuffle(&self, data: &[&Self::Data], tasks: usize, stage: Vec<u8>) -> Result<Self::Data> {
        self.call("shuffle", (data.to_vec(), tasks, stage))
    }

    fn pairs(&self, data: &Self::Data, tasks: usize, stage: Vec<u8>, columns: usize) -> Result<Self::Data> {
        self.call("pairs", (data, tasks, stage, columns))
    }

    fn reports(&self, data: &Self::Data) -> Result<Vec<Vec<u8>>> {
        self.kept(self.call("reports", (data,))?.extract())
    }

    fn keep(&self, data: &Self::Data) -> Result<Vec<Vec<u8>>> {
        self.kept(self.call("keep", (data,))?.extract())
    }

    fn release(&self, data: &Self::Data) -> Result<()> {
        self.call("release", (data,)).map(drop)
    }
}

/// Runs a job as far as its last stage, and returns its pairs and some JSON about them. `tables` has each one's name and headers.
#[pyfunction]
pub fn distribute<'py>(
    cluster: Bound<'py, PyAny>,
    rules: &Rules,
    tables: Vec<(String, Vec<String>)>,
    settings: &str,
    sizing: &str,
    detail: &str,
) -> PyResult<(Bound<'py, PyAny>, String)> {
    let cluster = Callee::new(cluster);
    let start = || {
        let tables = tables
            .iter()
            .map(|(name, headers)| Table::from_rows(name, headers, std::iter::empty::<[&str; 0]>()));
        let options = Settings::new(&json(settings)?)?.options;
        let tables = tables.collect::<Result<_>>()?;
        Distributed::new(
            &cluster,
            &rules.0,
            tables,
            &taken(&json(sizing)?)?,
            taken(&json(detail)?)?,
            &options,
        )
    };
    let Distributed { pairs, headers, is_best_only, rows, notes, shuffles } =
        start().map_err(|error| cluster.raised(error))?;
    let shuffles = Vec::from_iter(shuffles.iter().map(ToString::to_string));
    let facts = serde_json::json!({"headers": headers, "is_best_only": is_best_only, "rows": rows, "notes": notes, "shuffles": shuffles});
    Ok((pairs, facts.to_string()))
}

/// How the whole tables put a column's values in order, and any notes. `first_rows` has each table's name and its first such cells.
#[pyfunction]
pub fn value_order(
    cluster: Bound<PyAny>,
    column: &str,
    first_rows: Vec<(String, Bound<PyAny>)>,
    settings: &str,
    sizing: &str,
) -> PyResult<(Vec<u8>, Vec<String>)> {
    let cluster = Callee::new(cluster);
    let find = || {
        let read = |(name, table): &(String, _)| {
            cluster.kept(Source::new(table))?.read(name, &ReadOptions::default())
        };
        let tables = first_rows.iter().map(read).collect::<Result<_>>()?;
        let options = Settings::new(&json(settings)?)?.options;
        hyperblocker::internal::value_order(&cluster, column, tables, &taken(&json(sizing)?)?, &options)
    };
    find().map_err(|error| cluster.raised(error))
}

/// The start of a warning, if the largest cluster is too large for so many rows.
#[pyfunction]
pub fn swallowing(largest: u64, rows: u64) -> Option<String> {
    hyperblocker::internal::swallowing(largest, rows)
}

/// A stage, read once for a task.
#[pyclass(frozen)]
pub struct Stage {
    work: Arc<Work>,
    pool: rayon::ThreadPool,
}

#[pymethods]
impl Stage {
    /// It uses no other `devices` than these.
    #[new]
    fn new(stage: &[u8], threads: usize, devices: Vec<usize>) -> PyResult<Self> {
        let pool = crate::run::pool(threads)?;
        let mut options = Options::default();
        options.backend = if devices.is_empty() { Backend::Cpu } else { Backend::Auto };
        options.gpu.assigned = Some(devices);
        Ok(Self { work: Arc::new(pool.install(|| Work::new(stage, &options)).map_err(raised)?), pool })
    }

    /// Starts on rows of the table `name`, or with no name on a table whose one column holds messages.
    fn start(&self, table: Bound<PyAny>, name: Option<String>) -> PyResult<Run> {
        let source = Source::new(&table)?;
        let work = self.work.clone();
        Ok(Run::start(&self.pool, BATCHES_AHEAD, move |_, send| {
            let outbox = Mutex::new(Outbox::default());
            let emit =
                |output: Output| outbox.lock().unwrap_or_else(PoisonError::into_inner).add(output, send);
            match (source, name) {
                (Source::Stream(batches), Some(name)) => work.read(&rows(&name, batches)?, &emit),
                (Source::Stream(batches), None) => {
                    work.run(inbox(&batches.collect::<Result<Vec<_>, _>>().map_err(failed)?)?, &emit)
                }
                (Source::Path(_), _) => Err(failed("these are no messages")),
            }?;
            outbox.into_inner().unwrap_or_else(PoisonError::into_inner).flush(send)
        }))
    }
}

/// Reads rows whose second column has their ids. Text that is not UTF-8 is refused by its row's id, since rows have no numbers here.
fn rows(name: &str, batches: impl RecordBatchReader) -> Result<Table> {
    let schema = batches.schema();
    let batches = batches.collect::<Result<Vec<_>, _>>().map_err(failed)?;
    for batch in &batches {
        check_text(&batch.project(&[1]).map_err(failed)?, |_| name.to_owned())?;
        let ids = batch.column(1).as_string_opt::<i32>();
        let id = |row: usize| ids.filter(|ids| ids.is_valid(row)).map(|ids| ids.value(row));
        check_text(batch, |row| row.and_then(id).map_or(name.to_owned(), |id| format!("{name}, id `{id}`")))?;
    }
    Table::from_arrow(
        name,
        RecordBatchIterator::new(batches.into_iter().map(Ok), schema),
        &ReadOptions::default(),
    )
}

fn inbox(batches: &[RecordBatch]) -> Result<Inbox<'_>> {
    let mut inbox = Inbox::default();
    for batch in batches {
        match (batch.column(0).as_binary_opt::<i32>(), batch.column(0).as_binary_opt::<i64>()) {
            (Some(messages), _) => messages.iter().flatten().try_for_each(|message| inbox.add(message)),
            (_, Some(messages)) => messages.iter().flatten().try_for_each(|message| inbox.add(message)),
            _ => Err(failed("these are no messages")),
        }?;
    }
    Ok(inbox)
}

/// Gathers a stage's output into batches. One stage gives either messages or pairs.
#[derive(Default)]
struct Outbox {
    tasks: Int32Builder,
    messages: BinaryBuilder,
    pairs: Vec<StringBuilder>,
}

impl Outbox {
    fn add(&mut self, output: Output, send: &dyn Fn(Event) -> Result<()>) -> Result<()> {
        match output {
            Output::Message(task, message) => self.add_message(task as i32, &message)?,
            Output::Report(report) => self.add_message(DRIVER, &report)?,
            Output::Note(note) => send(Event::Note(note))?,
            Output::Pairs(columns) => {
                self.pairs.resize_with(columns.len(), StringBuilder::new);
                self.pairs
                    .iter_mut()
                    .zip(columns)
                    .for_each(|(builder, cells)| builder.extend(cells.into_iter().map(Some)));
            }
        }
        let bytes = self.messages.values_slice().len()
            + self.pairs.iter().map(|column| column.values_slice().len()).sum::<usize>();
        if bytes < BATCH_BYTES { Ok(()) } else { self.flush(send) }
    }

    fn add_message(&mut self, task: i32, message: &[u8]) -> Result<()> {
        if message.len() > i32::MAX as usize - BATCH_BYTES {
            return Err(failed("some rows take over 2 GiB in one task; raise partitions"));
        }
        self.tasks.append_value(task);
        self.messages.append_value(message);
        Ok(())
    }

    fn flush(&mut self, send: &dyn Fn(Event) -> Result<()>) -> Result<()> {
        let columns: Vec<ArrayRef> = match self.pairs.is_empty() {
            true => vec![Arc::new(self.tasks.finish()), Arc::new(self.messages.finish())],
            false => self.pairs.iter_mut().map(ArrayBuilder::finish).collect(),
        };
        let batch = RecordBatch::try_from_iter(
            columns.into_iter().enumerate().map(|(at, column)| (at.to_string(), column)),
        );
        batch
            .map_err(failed)
            .and_then(|batch| if batch.num_rows() == 0 { Ok(()) } else { send(Event::Batch(batch)) })
    }
}
