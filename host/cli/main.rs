//! The `hyperblocker` command.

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

use std::io::Write;
use std::panic::AssertUnwindSafe;
use std::process::ExitCode;
use std::sync::OnceLock;

use crate::console::Console;
use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use destination::Destination;
use hyperblocker::internal::{Suggestion, spell_options};
use hyperblocker::{Error, ErrorKind, Result};

const INTERRUPTED: u8 = 130;

fn main() -> ExitCode {
    allocator::configure();
    spell_options(as_flag);
    let arguments = Arguments::parse_from(authors::translated(std::env::args_os().collect()));
    signals::handle(|| unfinished::abandon(INTERRUPTED.into()));
    let Err(error) = unless_panicking(|| run(&arguments)) else { return ExitCode::SUCCESS };
    let status = match error.kind() {
        ErrorKind::ClosedPipe => return ExitCode::SUCCESS,
        ErrorKind::Input => 2,
        ErrorKind::Cancelled => INTERRUPTED,
        _ => 1,
    };
    let _ = writeln!(std::io::stderr(), "error: {error}");
    status.into()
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
