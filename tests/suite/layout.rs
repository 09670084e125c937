//! The order of the folders in `host`: each may use only those before it, as `docs/architecture.md` says.

use std::path::{Path, PathBuf};

const ORDER: [&str; 27] = [
    "base",
    "values",
    "rules",
    "table",
    "bind",
    "splink",
    "derive",
    "profile",
    "encode",
    "index",
    "plan",
    "exec",
    "engine",
    "resolve",
    "explain",
    "evaluate",
    "resolution",
    "output",
    "blocker",
    "model",
    "learn",
    "report",
    "answer",
    "distribute",
    "generate",
    "paper",
    "checkup",
];
/// Folders that must not use an earlier one either.
const APART: [(&str, &str); 2] = [("table", "rules"), ("resolve", "rules")];

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// What the source of a module `depth` below the crate's root names in that root, against the order.
fn violations(folder: &str, depth: usize, source: &str) -> Vec<String> {
    let code: Vec<&str> = source.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let code = code.join("\n").replace(&"super::".repeat(depth), "crate::");
    let place = |name: &str| ORDER.iter().position(|&other| other == name);
    let names =
        code.split("crate::").skip(1).map(|path| path.split(|c: char| !c.is_alphanumeric()).next().unwrap());
    // A re-export in the root, or a group in braces, could hide any folder.
    let is_allowed = |name: &&str| {
        place(name).is_some_and(|at| Some(at) <= place(folder)) && !APART.contains(&(folder, name))
    };
    names.filter(|name| !is_allowed(name)).map(|name| format!("crate::{name}")).collect()
}

#[test]
fn no_folder_uses_a_later_one() {
    let host = Path::new(env!("CARGO_MANIFEST_DIR")).join("host");
    for file in sources(&host) {
        let parts: Vec<_> =
            file.strip_prefix(&host).unwrap().iter().map(|part| part.to_str().unwrap()).collect();
        let source = std::fs::read_to_string(&file).unwrap();
        // The command sees only what the library exports.
        if parts[0] == "cli" || parts == ["lib.rs"] {
            let is_hidden = |folder: &&str| {
                source.contains(&format!("crate::{folder}"))
                    || source.contains(&format!("hyperblocker::{folder}"))
            };
            assert!(parts[0] != "cli" || !ORDER.iter().any(is_hidden), "in {}", file.display());
            continue;
        }
        assert!(ORDER.contains(&parts[0]), "{} is in no folder of the order", file.display());
        // A unit test's `super` is the file's own module.
        let source = source.replace("    use super::", "    use ");
        let depth = parts.len() - usize::from(file.ends_with("mod.rs"));
        assert_eq!(violations(parts[0], depth, &source), [""; 0], "in {}", file.display());
    }
}

#[test]
fn every_way_to_name_a_later_folder_is_caught() {
    for source in [
        "use crate::plan::Node;",
        "crate::Blocker::new()",
        "use crate::{base, exec};",
        "use super::super::exec;",
    ] {
        assert_eq!(violations("index", 2, source).len(), 1, "{source}");
    }
    assert_eq!(violations("table", 1, "use crate::rules::Rules;").len(), 1);
    assert!(
        violations("index", 2, "use crate::encode::Encoded;\nuse super::Role;\n/// [`crate::Blocker`]")
            .is_empty()
    );
}

#[test]
fn the_manual_lists_the_folders_in_this_order() {
    let manual = include_str!("../../docs/architecture.md");
    let listed =
        manual.lines().filter_map(|line| line.strip_prefix("| `")?.split_once("/` |")).map(|(name, _)| name);
    assert_eq!(listed.collect::<Vec<_>>(), [&ORDER[..], &["cli"]].concat());
}
