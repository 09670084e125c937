//! A task under way. Python's thread only waits, without the GIL, so it is free to see Ctrl-C.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use hyperblocker::{Error, ErrorKind, Progress, Result};
use pyo3::prelude::*;

use crate::settings::{Settings, json, taken};
use crate::stream::{Batches, Source};
use crate::task::{Event, Request};
use crate::{Rules, RunError, raised};

/// How far the task may run ahead of its reader.
const EVENTS_AHEAD: usize = 64;
pub const SIGNAL_PERIOD: Duration = Duration::from_millis(50);

type Taken = (Vec<String>, Option<Batches>, Vec<String>, bool);

/// Each task has its own pool. A global one would have no threads in a process that Python has forked.
/// With 0 `threads`, it has one for each core.
pub fn pool(threads: usize) -> PyResult<rayon::ThreadPool> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads);
    pool.build().map_err(|error| RunError::new_err(format!("cannot start threads: {error}")))
}

/// Dropping it stops the task.
#[pyclass(frozen)]
pub struct Run {
    events: Mutex<Receiver<Result<Event>>>,
    progress: Progress,
}

impl Run {
    /// The task waits if it is so many events `ahead` of its reader.
    pub fn start(
        pool: &rayon::ThreadPool,
        ahead: usize,
        task: impl FnOnce(Progress, &(dyn Fn(Event) -> Result<()> + Sync)) -> Result<()> + Send + 'static,
    ) -> Self {
        let ((sender, events), progress) = (sync_channel(ahead), Progress::default());
        let watched = progress.clone();
        pool.spawn(move || {
            let send =
                |event| sender.send(Ok(event)).map_err(|_| Error::new(ErrorKind::Cancelled, "interrupted"));
            let outcome = catch_unwind(AssertUnwindSafe(|| task(watched, &send)));
            let fault =
                |_| Err(Error::new(ErrorKind::Failure, "this is a fault in HyperBlocker; please report it"));
            if let Err(error) = outcome.unwrap_or_else(fault) {
                let _ = sender.send(Err(error));
            }
        });
        Self { events: Mutex::new(events), progress }
    }
}

#[pymethods]
impl Run {
    /// Starts the [`Request`] that `request` spells in JSON.
    #[new]
    fn new(
        request: &str,
        rules: Option<&Rules>,
        tables: Vec<Bound<PyAny>>,
        beside: HashMap<String, Bound<PyAny>>,
    ) -> PyResult<Self> {
        let keywords = json(request).map_err(raised)?;
        let settings = Settings::new(&keywords["settings"]).map_err(raised)?;
        let request: Request = taken(&keywords).map_err(raised)?;
        let tables = tables.iter().map(Source::new).collect::<PyResult<_>>()?;
        let rules = rules.map(|rules| rules.0.clone());
        let beside = beside
            .into_iter()
            .map(|(name, table)| Ok((name, Source::new(&table)?)))
            .collect::<PyResult<_>>()?;
        let pool = pool(settings.threads())?;
        Ok(Self::start(&pool, EVENTS_AHEAD, move |progress, send| {
            request.run(settings, rules, tables, beside, progress, send)
        }))
    }

    /// The notes, batches and reports that come within a moment, and whether the task has ended. Unless `whole`, it
    /// returns at the first batch.
    fn take(&self, py: Python, whole: bool) -> PyResult<Taken> {
        let (mut notes, mut batches, mut reports) = (Vec::new(), Vec::new(), Vec::new());
        let wait = || {
            let events = self.events.lock().unwrap_or_else(PoisonError::into_inner);
            let until = Instant::now() + SIGNAL_PERIOD;
            while whole || batches.is_empty() {
                let Some(left) = until.checked_duration_since(Instant::now()) else { break };
                match events.recv_timeout(left) {
                    Ok(event) => match event? {
                        Event::Note(note) => notes.push(note),
                        Event::Batch(batch) => batches.push(batch),
                        Event::Report(report) => reports.push(report),
                    },
                    Err(RecvTimeoutError::Timeout) => break,
                    Err(RecvTimeoutError::Disconnected) => return Ok(true),
                }
            }
            Ok(false)
        };
        let has_ended = py.detach(wait).map_err(raised)?;
        Ok((notes, (!batches.is_empty()).then_some(Batches(batches)), reports, has_ended))
    }

    /// The share that is done, and the pairs so far.
    fn progress(&self) -> (f64, u64) {
        (self.progress.fraction(), self.progress.pairs())
    }

    fn stop(&self) {
        self.progress.cancel();
        // Closing the channel frees a task that waits for room in it.
        *self.events.lock().unwrap_or_else(PoisonError::into_inner) = sync_channel(0).1;
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.stop();
    }
}
