//! The `hyperblocker` command. It is in the library so that the binary and the Python package run the same code, but it uses
//! only what the library exports.

mod allocator;
mod answer;
mod arguments;
mod authors;
mod block;
mod commands;
mod console;
mod destination;
mod label;
mod settings;
mod shaping;
mod signals;
mod unfinished;

use std::ffi::OsString;
use std::io::Write;
use std::panic::AssertUnwindSafe;
use std::sync::OnceLock;

use self::console::Console;
pub use allocator::Allocator;
use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use destination::Destination;
use hyperblocker::internal::{Suggestion, spell_options};
use hyperblocker::{Error, ErrorKind, Result};

const INTERRUPTED: u8 = 130;
/// What Linux gives a main thread. Windows gives only an eighth of it.
const STACK_BYTES: usize = 8 << 20;

/// Runs the command, and returns its exit status. The first argument is its name. It takes over the process's signals and
/// panics, so the process should do nothing else.
pub fn command(arguments: Vec<OsString>) -> u8 {
    allocator::configure();
    spell_options(as_flag);
    let arguments = Arguments::parse_from(authors::translated(arguments));
    signals::handle(|| unfinished::abandon(INTERRUPTED.into()));
    let work = || unless_panicking(|| run(&arguments));
    let outcome = std::thread::scope(|scope| {
        let roomy = cfg!(windows)
            .then(|| std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work));
        roomy.and_then(|thread| thread.ok()?.join().ok()).unwrap_or_else(work)
    });
    let Err(error) = outcome else { return 0 };
    let status = match error.kind() {
        ErrorKind::ClosedPipe => return 0,
        ErrorKind::Input => 2,
        ErrorKind::Cancelled => INTERRUPTED,
        _ => 1,
    };
    let _ = writeln!(std::io::stderr(), "error: {error}");
    status
}

/// An option that a message names, as a flag.
fn as_flag(keyword: &str, value: Suggestion) -> String {
    let flag = format!("--{}", keyword.replace('_', "-"));
    match value {
        Suggestion::Any | Suggestion::On => flag,
        Suggestion::Choice(choice) => format!("{flag} {choice}"),
        Suggestion::Text(text)
            if text.starts_with('-')
                && text.chars().all(|c| c.is_ascii_alphanumeric() || "-.".contains(c)) =>
        {
            format!("{flag}={text}")
        }
        Suggestion::Text(text) => format!("{flag} '{text}'"),
    }
}

/// Reports a panic only if it escapes `work`. A reader may catch one in a library, and report a damaged file instead.
fn unless_panicking(work: impl FnOnce() -> Result<()>) -> Result<()> {
    static MESSAGE: OnceLock<String> = OnceLock::new();
    std::panic::set_hook(Box::new(|panic| drop(MESSAGE.set(panic.to_string()))));
    std::panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        let message = MESSAGE.get().map_or("", String::as_str);
        Err(Error::new(
            ErrorKind::Failure,
            format!("this is a fault in HyperBlocker; please report it: {message}"),
        ))
    })
}

fn run(arguments: &Arguments) -> Result<()> {
    let console = Console::new(arguments.quiet);
    match &arguments.command {
        Command::Dedupe(dedupe) => answer::dedupe(dedupe, &console),
        Command::Link(link) => answer::link(link, &console),
        Command::Block(block) => block::run(block, &console),
        Command::Explain(explain) => commands::explain(explain, &console),
        Command::Eval(eval) => commands::eval(eval, &console),
        Command::Learn(learn) => commands::learn(learn, &console),
        Command::Label(label) => label::run(label, &console),
        Command::FromSplink(splink) => commands::from_splink(splink, &console),
        Command::Calibrate(calibrate) => commands::calibrate(calibrate, &console),
        Command::Generate(generate) => commands::generate(generate),
        Command::GpuCheck(check) => commands::gpu_check(check, &console),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Arguments::command(), "hyperblocker", &mut script);
            Destination::open(None, &[])?.finish_with(String::from_utf8_lossy(&script))
        }
    }
}
