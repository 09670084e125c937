//! The `hyperblocker` command.

mod arguments;
mod commands;
mod console;
mod destination;

use std::io::Write;
use std::process::ExitCode;

use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use console::Console;
use destination::Destination;
use hyperblocker::{ErrorKind, Result};

// It reuses freed pages and asks for huge ones; page faults otherwise take a large part of a short run.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// mimalloc's option for the milliseconds that it keeps freed pages. With its default of a second,
/// one stage's garbage counts towards the next stage's peak.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;

const INTERRUPTED: u8 = 130;

fn main() -> ExitCode {
    // SAFETY: this only sets a number, before there are other threads.
    unsafe { libmimalloc_sys::mi_option_set(PURGE_DELAY, 20) };
    let arguments = Arguments::parse();
    // Without a handler an interrupt still harms nothing; it only leaves a hidden partial file.
    let _ = ctrlc::try_set_handler(|| destination::abandon(INTERRUPTED.into()));
    #[cfg(unix)]
    // SAFETY: ignoring a signal installs no code. A write past the file size limit then fails like any other.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
    let Err(error) = run(&arguments) else { return ExitCode::SUCCESS };
    let status = match error.kind() {
        ErrorKind::ClosedPipe => return ExitCode::SUCCESS,
        ErrorKind::Input => 2,
        ErrorKind::Cancelled => INTERRUPTED,
        _ => 1,
    };
    let _ = writeln!(std::io::stderr(), "error: {error}");
    status.into()
}

fn run(arguments: &Arguments) -> Result<()> {
    let console = Console::new(arguments.quiet);
    match &arguments.command {
        Command::Block(block) => commands::block(block, &console),
        Command::Explain(explain) => commands::explain(explain, &console),
        Command::Eval(eval) => commands::eval(eval, &console),
        Command::Generate(generate) => commands::generate(generate),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Arguments::command(), "hyperblocker", &mut script);
            Destination::open(None, &[])?.finish_with(String::from_utf8_lossy(&script))
        }
    }
}
