//! The regular expressions of `replace` and `extract`.

use regex::{Regex, RegexBuilder};

use crate::base::limits;

/// Compiles a pattern, or says what is wrong with it. It ignores letter case, except on `exact` text.
pub fn compile(pattern: &str, keeps_case: bool) -> Result<Regex, String> {
    RegexBuilder::new(pattern)
        .case_insensitive(!keeps_case)
        .size_limit(limits::PATTERN_BYTES)
        .build()
        .map_err(|error| match error {
            regex::Error::CompiledTooBig(_) => {
                format!(
                    "this pattern takes over {} MiB once compiled; use smaller repeat counts, or write [a-z] for \\w",
                    limits::PATTERN_BYTES >> 20
                )
            }
            // The last line of the crate's message is the cause. Those before it show the pattern again.
            other => {
                let cause = other
                    .to_string()
                    .lines()
                    .last()
                    .unwrap_or_default()
                    .trim_start_matches("error: ")
                    .to_owned();
                format!(
                    "this is not a valid pattern ({cause}); to match a sign such as ( or ., put \\ before it"
                )
            }
        })
}

/// Checks that each `$name` of a replacement is a group of the pattern. Any other would be replaced by nothing.
pub fn check_groups(pattern: &Regex, replacement: &str) -> Result<(), String> {
    for after in replacement.split("$$").flat_map(|part| part.split('$').skip(1)) {
        let name = match after.strip_prefix('{').and_then(|rest| rest.split_once('}')) {
            Some((name, _)) => name,
            None => after.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').next().unwrap_or_default(),
        };
        let is_numbered = name.parse().is_ok_and(|number: usize| number < pattern.captures_len());
        if !name.is_empty() && !is_numbered && !pattern.capture_names().any(|known| known == Some(name)) {
            return Err(format!(
                "the pattern has no group `{name}`; write ${{1}} for the first, and $$ for a dollar sign"
            ));
        }
    }
    Ok(())
}
