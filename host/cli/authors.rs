//! Accepts the command line of the paper's authors' program, so that scripts written for it run.

use std::ffi::OsString;

/// Each of the authors' flags with ours. The tables are positional arguments here, so they have none.
const FLAGS: [(&str, &str); 6] = [
    ("data_l", ""),
    ("data_r", ""),
    ("rule_dir", "--rules"),
    ("n_partitions", "--partitions"),
    ("sep", "--separator"),
    ("o", "--output"),
];

/// The flag's index, and a value after `=`. Their program takes one dash or two.
fn flag(argument: &OsString) -> Option<(usize, Option<&str>)> {
    let text = argument.to_str()?;
    let text = text.strip_prefix("--").or(text.strip_prefix('-'))?;
    let (name, value) = text.split_once('=').map_or((text, None), |(name, value)| (name, Some(value)));
    Some((FLAGS.iter().position(|flag| flag.0 == name)?, value))
}

/// The arguments in our spelling, with `block` where they name no command.
pub fn translated(arguments: Vec<OsString>) -> Vec<OsString> {
    let is_theirs =
        |argument: &OsString| flag(argument).is_some_and(|(index, _)| index < 4 || argument == "-sep");
    if !arguments.iter().skip(1).any(is_theirs) {
        return arguments;
    }
    let mut ours = Vec::new();
    let mut tables = [None, None];
    let mut rest = arguments.into_iter();
    while let Some(argument) = rest.next() {
        let Some((index, value)) = flag(&argument) else {
            ours.push(argument);
            continue;
        };
        let value = value.map(OsString::from).or_else(|| rest.next());
        match tables.get_mut(index) {
            Some(table) => *table = value,
            None => ours.extend([FLAGS[index].1.into()].into_iter().chain(value)),
        }
    }
    if !ours
        .iter()
        .skip(1)
        .take(2)
        .any(|word| ["block", "explain", "eval"].iter().any(|command| word == command))
    {
        ours.insert(1, "block".into());
    }
    ours.extend(tables.into_iter().flatten());
    ours
}
