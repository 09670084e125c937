//! Standard error: notes, the progress bar and the summary.

use std::io::{IsTerminal, Write};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use hyperblocker::Progress;
use hyperblocker::internal::{grouped, printable};
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

/// In a log, the gap between lines of progress doubles from the first of these to the second.
const FIRST_LINE: Duration = Duration::from_secs(5);
const LONGEST_SILENCE: Duration = Duration::from_secs(60);

pub struct Console {
    quiet: bool,
    start: Instant,
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        Self { quiet, start: Instant::now() }
    }

    pub fn notes<'a>(&self, notes: impl IntoIterator<Item = &'a String>) {
        notes.into_iter().for_each(|note| self.say(&format!("warning: {}", printable(note))));
    }

    pub fn summary(&self, what: &str) {
        self.say(&format!("{} in {:.2} s", printable(what), self.start.elapsed().as_secs_f64()));
    }

    pub fn say(&self, line: &str) {
        if !self.quiet {
            // If standard error is closed, there is nowhere to report that.
            let _ = writeln!(std::io::stderr(), "{line}");
        }
    }

    /// Runs `work`, with its progress if it takes a while: as a bar on a terminal, and else as a line now and then.
    pub fn watch<T>(&self, progress: &Progress, work: impl FnOnce() -> T) -> T {
        if self.quiet {
            return work();
        }
        let ((running, finished), start) = (channel::<()>(), Instant::now());
        let goes_on = move |wait| finished.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
        std::thread::scope(|scope| {
            scope.spawn(move || {
                if !std::io::stderr().is_terminal() {
                    while goes_on(start.elapsed().clamp(FIRST_LINE, LONGEST_SILENCE)) {
                        let (done, message) = status(progress, start);
                        self.say(&format!("progress: {:.0}%, {message}", (100.0 * done).floor()));
                    }
                    return;
                }
                let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {msg}")
                    .unwrap_or_else(|_| ProgressStyle::default_bar());
                let bar = ProgressBar::new(1000).with_style(style);
                while goes_on(Duration::from_millis(250)) {
                    let (done, message) = status(progress, start);
                    bar.set_message(message);
                    bar.set_position((1000.0 * done) as u64);
                }
                bar.finish_and_clear();
            });
            let _running = running;
            work()
        })
    }
}

/// The share that is done, and the pairs so far with the time that is left.
fn status(progress: &Progress, start: Instant) -> (f64, String) {
    let done = progress.fraction().min(0.999);
    let left = Duration::try_from_secs_f64(start.elapsed().as_secs_f64() * (1.0 - done) / done);
    let eta = left.map_or(String::new(), |left| format!(", ETA {:#}", HumanDuration(left)));
    (done, format!("{} pairs{eta}", grouped(progress.pairs())))
}
