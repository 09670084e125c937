//! Standard error: notes, the progress bar and the summary.

use std::io::{IsTerminal, Write};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use hyperblocker::Progress;
use hyperblocker::internal::{grouped, printable};
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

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

    /// Runs `work`, with a progress bar if it takes a while and someone is watching.
    pub fn watch<T>(&self, progress: &Progress, work: impl FnOnce() -> T) -> T {
        if self.quiet || !std::io::stderr().is_terminal() {
            return work();
        }
        let (running, finished) = channel::<()>();
        std::thread::scope(|scope| {
            scope.spawn(move || {
                let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {msg}")
                    .unwrap_or_else(|_| ProgressStyle::default_bar());
                let (bar, start) = (ProgressBar::new(1000).with_style(style), Instant::now());
                while finished.recv_timeout(Duration::from_millis(250)) == Err(RecvTimeoutError::Timeout) {
                    let done = progress.fraction().min(0.999);
                    let left =
                        Duration::try_from_secs_f64(start.elapsed().as_secs_f64() * (1.0 - done) / done);
                    let eta = left.map_or(String::new(), |left| format!(", ETA {:#}", HumanDuration(left)));
                    bar.set_message(format!("{} pairs{eta}", grouped(progress.pairs())));
                    bar.set_position((1000.0 * done) as u64);
                }
                bar.finish_and_clear();
            });
            let _running = running;
            work()
        })
    }
}
