//! What was written against a release must go on giving what it gave then. `tests/released` holds the first release's own
//! outputs, and `second` within it those of 72c5339: add to them, but never record them again.

#[path = "../released/program.rs"]
mod program;
#[path = "../released/second/program.rs"]
mod second_program;

use std::path::Path;

use serde_json::Value;

use crate::support::Folder;

fn released() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released"))
}

/// A recorded output, with what the release got wrong put right.
fn corrected(then: &str) -> String {
    // An empty list is a missing value.
    let then = then.replace("  \"[]\"", "  null");
    // A prefix does not end in a space. One program prints the length of an explanation that shows such a prefix.
    then.replace("`li `", "`li`").replace("\"li \"", "\"li\"").replace("true 7436", "true 7435")
}

/// Whether `now` has every key of `then`, with a value of the same type.
fn keeps_shape(then: &Value, now: &Value) -> bool {
    match (then, now) {
        (Value::Object(then), Value::Object(now)) => {
            then.iter().all(|(key, then)| now.get(key).is_some_and(|now| keeps_shape(then, now)))
        }
        (Value::Array(then), Value::Array(now)) => {
            then.iter().all(|then| now.iter().any(|now| keeps_shape(then, now)))
        }
        _ => std::mem::discriminant(then) == std::mem::discriminant(now),
    }
}

/// Each entry of the transcript is a command, its exit status and its standard output. A command marked
/// `~` prints estimates or times, so only the shape of its JSON is compared.
fn replay(release: &Path) {
    let folder = Folder::with(&[]);
    for file in release.read_dir().unwrap().map(Result::unwrap).filter(|file| file.path().is_file()) {
        folder.write(file.file_name().to_str().unwrap(), std::fs::read(file.path()).unwrap());
    }
    let transcript = folder.read("commands.txt");
    let entries: Vec<&str> = transcript.split("=== ").skip(1).collect();
    assert!(entries.len() >= 20);
    for entry in entries {
        let [command, status, then] = entry.splitn(3, '\n').collect::<Vec<_>>()[..] else {
            panic!("{entry}")
        };
        let now = folder.run(&command[2..]);
        assert_eq!(format!("status {}", now.status), status, "{command}: {}", now.err);
        if command.starts_with('~') {
            let [then, now] = [then, &now.out].map(|json| serde_json::from_str(json).unwrap());
            assert!(keeps_shape(&then, &now), "{command}: {now:#}");
        } else {
            // `explain --pair` now adds a paragraph about any chain of pairs, after all that it printed before.
            let before_chain = now.out.split("\nThey share a cluster").next().unwrap();
            assert_eq!(before_chain, corrected(then), "{command}");
        }
    }
}

#[test]
fn released_commands_rule_files_labels_clusters_and_cost_models_give_their_outputs() {
    replay(released());
    replay(&released().join("second"));
}

#[test]
fn a_released_program_compiles_and_prints_what_it_did() {
    assert_eq!(program::run(released()).unwrap(), corrected(include_str!("../released/program.txt")));
    let then = include_str!("../released/second/program.txt");
    assert_eq!(second_program::run(&released().join("second")).unwrap(), then);
}
