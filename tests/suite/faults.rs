//! Runs that are stopped, starved or over a limit leave nothing that looks complete, and harm no file.
#![cfg(target_os = "linux")]

use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hyperblocker::{ErrorKind, Table};
use libc::{SIGHUP, SIGINT, SIGKILL, SIGTERM};

use crate::command::one_key;
use crate::support::{Folder, Outcome};

/// A job with five billion pairs, and an earlier result.
fn endless() -> Folder {
    Folder::with(&[("t.csv", &one_key(100_000)), ("r", "r: t.a = s.a"), ("out.csv", "old")])
}

/// The command, after a shell has run `before`.
fn after(before: &str, folder: &Folder, arguments: &str) -> Outcome {
    let script = format!("{before} \"$0\" {arguments} --threads 2");
    Outcome::of(
        Command::new("sh")
            .args(["-c", &script, env!("CARGO_BIN_EXE_hyperblocker")])
            .current_dir(folder.path()),
    )
}

/// Starts the endless job with only these signals ignored, whatever the tests were started with.
fn started(folder: &Folder, ignored: &'static [i32]) -> Child {
    let mut command = folder.command("block t.csv --rules r -qo out.csv");
    // SAFETY: `signal` may be called between fork and exec, and these dispositions install no code.
    unsafe {
        command.pre_exec(move || {
            for signal in [SIGINT, SIGTERM, SIGHUP] {
                libc::signal(signal, if ignored.contains(&signal) { libc::SIG_IGN } else { libc::SIG_DFL });
            }
            Ok(())
        })
    };
    command.spawn().unwrap()
}

/// Sends a signal once the job has written another 4 MB, which it must live to do.
fn signal_later(child: &mut Child, folder: &Folder, signal: i32) {
    let written = || {
        let partial = folder.names().into_iter().find(|name| name.ends_with(".partial"));
        partial.and_then(|name| folder.path().join(name).metadata().ok()).map_or(0, |file| file.len())
    };
    let enough = written() + (4 << 20);
    while written() < enough {
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::yield_now();
    }
    // SAFETY: the process is this test's own child, which has not been waited for.
    unsafe { libc::kill(child.id() as i32, signal) };
}

#[test]
fn a_signal_leaves_the_earlier_result() {
    for signal in [SIGINT, SIGTERM, SIGHUP, SIGKILL] {
        let folder = endless();
        let mut child = started(&folder, &[]);
        signal_later(&mut child, &folder, signal);
        let status = child.wait().unwrap().code();
        assert_eq!(folder.read("out.csv"), "old");
        assert_eq!(
            (status, folder.names().len()),
            if signal == SIGKILL { (None, 4) } else { (Some(130), 3) }
        );
    }
}

#[test]
fn a_background_job_under_nohup_ignores_only_what_it_was_told_to() {
    let folder = endless();
    let mut child = started(&folder, &[SIGINT, SIGHUP]);
    for signal in [SIGINT, SIGHUP, SIGTERM] {
        signal_later(&mut child, &folder, signal);
    }
    assert_eq!((child.wait().unwrap().code(), folder.names().len()), (Some(130), 3));
}

#[test]
fn a_full_disk_fails_the_run_and_leaves_the_earlier_result() {
    let folder = endless();
    let outcome = after("ulimit -f 100;", &folder, "block t.csv --rules r -qo out.csv");
    assert!(outcome.status == 1 && outcome.err.contains("out.csv: cannot write"), "{outcome:?}");
    assert_eq!((folder.read("out.csv"), folder.names().len()), ("old".to_owned(), 3));
    let outcome = folder.run("block t.csv --rules r -qo /dev/full");
    assert!(outcome.status == 1 && outcome.err.contains("free some space"), "{outcome:?}");
}

#[test]
fn output_onto_an_input_is_refused() {
    let folder = Folder::products();
    let table = folder.read("t.csv");
    std::os::unix::fs::symlink("t.csv", folder.path().join("link.csv")).unwrap();
    for arguments in [
        "block t.csv --rules r -o ./t.csv",
        "block t.csv --rules r -o link.csv",
        "block t.csv --rules r -o r",
        "block t.csv --rules r --stats t.csv",
        "block t.csv --rules r >> t.csv",
        "eval t.csv --rules r --truth m.csv --missed m.csv",
        "learn t.csv -o t.csv",
    ] {
        let outcome = after("", &folder, arguments);
        assert!(outcome.status == 2 && outcome.err.contains("would overwrite"), "{arguments}: {outcome:?}");
    }
    assert_eq!(folder.read("t.csv"), table);
}

#[test]
fn each_limit_is_a_refusal_under_a_memory_cap() {
    let many = |count: usize, each: fn(usize) -> String| (0..count).map(each).collect::<String>();
    let folder = Folder::with(&[
        ("t.csv", "id,a\n1,x\n"),
        ("r", "r: t.a = s.a"),
        ("wide.csv", &(many(70_000, |at| format!("c{at},")) + "a\n")),
        ("rules", &many(6000, |at| format!("r{at}: t.a = s.a\n"))),
        ("predicates", &("r: t.a = s.a".to_owned() + &" and t.a = s.a".repeat(2000))),
        ("nested", &("r: ".to_owned() + &"ascii(".repeat(500_000))),
        ("digits", &("r: jaccard(t.a, s.a) >= 0.".to_owned() + &"3".repeat(100_000))),
        ("deep.yaml", &"- ".repeat(500_000)),
    ]);
    for (arguments, said) in [
        ("/dev/zero --rules r", "128 MiB"),
        ("wide.csv --rules r", "65"),
        ("t.csv --rules /dev/zero", "4 MiB"),
        ("t.csv --rules rules", "5000"),
        ("t.csv --rules predicates", "1000"),
        ("t.csv --rules nested", "more than 100"),
        ("t.csv --rules digits", "18"),
        ("t.csv --rules deep.yaml", "too deeply"),
    ] {
        let outcome = after("ulimit -v 1000000;", &folder, &format!("block {arguments}"));
        let is_clear = outcome.err.replace(',', "").contains(said) && outcome.err.len() < 1000;
        assert!(outcome.status == 2 && is_clear, "{arguments}: {outcome:?}");
    }
}

#[test]
fn running_out_of_memory_is_said_plainly() {
    let folder = endless();
    let outcome = after("ulimit -v 500000; yes 1,x |", &folder, "block - --rules r -o out.csv");
    assert!(outcome.status == 1 && outcome.err.contains("out of memory"), "{outcome:?}");
    assert_eq!((folder.read("out.csv"), folder.names().len()), ("old".to_owned(), 3));
}

#[test]
fn the_library_survives_a_file_that_is_rewritten_while_it_is_read() {
    let (text, is_done) = (one_key(300_000), AtomicBool::new(false));
    let folder = Folder::with(&[("t.csv", &text)]);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                folder.write("t.csv", &text);
            }
        });
        // A mapped file would end this process with SIGBUS when it is cut short.
        let outcomes: Vec<_> = (0..60)
            .map(|_| Table::read(folder.path().join("t.csv"), &Default::default()).map(|table| table.rows()))
            .collect();
        is_done.store(true, Relaxed);
        for outcome in outcomes {
            assert!(outcome.map_or_else(|error| error.kind() == ErrorKind::Input, |rows| rows <= 300_000));
        }
    });
    assert_eq!(Table::read(folder.path().join("t.csv"), &Default::default()).unwrap().rows(), 300_000);
}
