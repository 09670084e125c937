//! The commands `dedupe` and `link`.

use std::path::{Path, PathBuf};

use hyperblocker::{Answer, Error, ErrorKind, Format, Matching, Output, Result, Rules, Table, Truth};

use crate::arguments::{Dedupe, Finishing, Link, Tables};
use crate::block::format_of;
use crate::console::Console;
use crate::destination::Destination;

pub fn dedupe(dedupe: &Dedupe, console: &Console) -> Result<()> {
    if !dedupe.more.is_empty() || dedupe.finishing.settings.right_sheet.is_some() {
        let message = "dedupe takes one table; to match two, use link; to read files as one, name their folder or put a glob such as '*.csv' in quotes";
        return Err(Error::new(ErrorKind::Input, message));
    }
    let tables = Tables { left: dedupe.table.clone(), right: None, more: Vec::new() };
    run(&tables, &dedupe.finishing, dedupe.finishing.matching.clone(), dedupe.clusters, console)
}

pub fn link(link: &Link, console: &Console) -> Result<()> {
    if link.tables.right.is_none() && link.finishing.settings.right_sheet.is_none() {
        return Err(Error::new(ErrorKind::Input, "link takes two tables; name the second, or use dedupe"));
    }
    let mut matching = link.finishing.matching.clone();
    matching.matches = link.matches;
    run(&link.tables, &link.finishing, matching, false, console)
}

fn run(
    tables: &Tables,
    flags: &Finishing,
    mut matching: Matching,
    clusters: bool,
    console: &Console,
) -> Result<()> {
    let mut options = flags.settings.options()?;
    matching.rules = match &flags.rules {
        Some(path) => Some(Rules::read(path)?),
        None => (!flags.expressions.is_empty()).then(|| Rules::parse_each(&flags.expressions)).transpose()?,
    };
    let read = [
        tables.files(),
        flags.rules.iter().cloned().chain(matching.rules.iter().flat_map(Rules::files)).collect(),
    ]
    .concat();
    flags
        .labels
        .iter()
        .filter(|_| flags.ask)
        .try_for_each(|labels| crate::label::check_is_apart(labels, &read))?;
    let mut taken = Vec::from_iter(read.iter().chain(&flags.labels).map(PathBuf::as_path));
    let mut destination = Destination::open(flags.output.as_deref(), &taken)?;
    taken.extend(flags.output.as_deref());
    let rule_file = Destination::open_if(flags.save_rules.as_deref(), &taken)?;
    let mut output = Output::default();
    output.format = flags.format.map_or_else(|| format_of(flags.output.as_deref()), Ok)?;
    output.clusters = clusters;
    output.defuse_formulas = flags.defuse_formulas;

    let writes_table = !clusters && tables.right.is_none() && flags.settings.right_sheet.is_none();
    if writes_table && flags.labels.is_none() {
        // A deduplicated table needs no ids, and duplicate rows may well share one.
        options.left_id_columns.get_or_insert_default();
    }
    let mut reading = flags.settings.reading(None, &options, []);
    reading.keep_types = writes_table && matches!(output.format, Format::JsonLines | Format::Parquet);
    let (left, right) = tables.read(&flags.settings, &reading, console)?;
    if !flags.columns.is_empty() {
        output.show_columns(&left, right.as_ref(), Some(&flags.columns))?;
    }
    if let Some(labels) = &flags.labels {
        if flags.ask {
            crate::label::converse(
                &mut matching.labeller(left.clone(), right.clone(), labels, &options)?,
                usize::MAX,
                &console::Term::stderr(),
            )?;
        }
        matching.labels = answers(labels, flags)?;
    }
    let answer = console.watch(&options.progress, || match right {
        None => Answer::dedupe(left, &matching, &options),
        Some(right) => Answer::link(left, right, &matching, &options),
    })?;
    console.notes(answer.notes());
    let name = destination.name.clone();
    answer.write(&output, &name, &mut destination)?;
    rule_file.map(|file| file.finish_with(answer.rules().to_string().trim_end())).transpose()?;
    destination.finish()?;
    console.say(&answer.to_string());
    // The process is about to end, which frees this memory faster than dropping it would.
    std::mem::forget(answer);
    console.summary(&format!("Written to {name}"));
    Ok(())
}

/// `None` if the file has a header and no answers yet.
fn answers(path: &Path, flags: &Finishing) -> Result<Option<Truth>> {
    let reading = flags.settings.reading.for_matches();
    let is_empty = path.is_file()
        && Table::read(path, &reading)
            .is_ok_and(|table| table.rows() == 0 && table.headers()[0] == "left_id");
    (!is_empty).then(|| Truth::read(path, &reading)).transpose()
}
