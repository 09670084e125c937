//! Guards against what rust-cuda miscompiles without a word.

use std::path::Path;

fn sources(folder: &Path) -> Vec<std::path::PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

#[test]
fn bits_are_only_counted_in_the_module_that_does_it_on_halves() {
    let methods = ["count_ones", "count_zeros", "leading_", "trailing_", "ilog2", "power_of_two", "isqrt"];
    let files = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
    assert!(files.len() > 10);
    for file in files.iter().filter(|file| !file.ends_with("bits.rs")) {
        let text = std::fs::read_to_string(file).unwrap();
        let used = methods.iter().find(|method| text.contains(*method));
        assert_eq!(used, None, "{}: use the `bits` module", file.display());
    }
}

#[test]
fn no_barrier_vote_or_shuffle_is_in_a_form_that_a_compiler_may_copy() {
    let files = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/device"));
    assert!(files.len() > 10);
    for file in &files {
        let text = std::fs::read_to_string(file).unwrap();
        let copied = ["bar.", "barrier.", "vote.", "shfl.", "thread::sync", "cuda_std::warp", "_syncthreads"];
        let used = copied.iter().find(|form| text.contains(*form) && !file.ends_with("convergent.rs"));
        assert_eq!(used, None, "{}: use the `convergent` module", file.display());
        let lines = Vec::from_iter(text.lines().map(str::trim));
        for two in
            lines.windows(2).filter(|_| text.contains("use super::") || file.ends_with("convergent.rs"))
        {
            let is_function = two[1].starts_with("unsafe fn ") || two[1].starts_with("pub unsafe fn ");
            assert!(!is_function || two[0] == "#[inline(always)]", "{}: inline `{}`", file.display(), two[1]);
        }
    }
}
