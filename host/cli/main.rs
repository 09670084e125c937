//! The `hyperblocker` command.

use hyperblocker::internal::{Allocator, command};

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

fn main() -> std::process::ExitCode {
    command(std::env::args_os().collect()).into()
}
