//! The commands `dedupe` and `link`.

use std::path::PathBuf;

use hyperblocker::{Answer, Error, ErrorKind, Format, Matching, Output, Result, Rules, Table};

use crate::cli::arguments::{Dedupe, Finishing, Link, Tables};
use crate::cli::block::format_of;
use crate::cli::console::Console;
use crate::cli::destination::Destination;

pub fn dedupe(dedupe: &Dedupe, console: &Console) -> Result<()> {
    if !dedupe.more.is_empty() || dedupe.finishing.settings.right_sheet.is_some() {
        let message = "dedupe takes one table; to match two, use link; to read files as one, name their folder or put a glob such as '*.csv' in quotes";
        return Err(Error::new(ErrorKind::Input, message));
    }
    let tables = Tables { left: dedupe.table.clone(), right: None, more: Vec::new() };
    let output = Output { clusters: dedupe.clusters, witness: dedupe.witness, ..Output::default() };
    run(&tables, &dedupe.finishing, dedupe.finishing.matching.clone(), output, console)
}

pub fn link(link: &Link, console: &Console) -> Result<()> {
    if link.tables.right.is_none() && link.finishing.settings.right_sheet.is_none() {
        return Err(Error::new(ErrorKind::Input, "link takes two tables; name the second, or use dedupe"));
    }
    let mut matching = link.finishing.matching.clone();
    matching.matches = link.matches;
    run(&link.tables, &link.finishing, matching, Output::default(), console)
}

fn run(
    tables: &Tables,
    flags: &Finishing,
    mut matching: Matching,
    mut output: Output,
    console: &Console,
) -> Result<()> {
    let mut options = flags.settings.options()?;
    matching.rules = match &flags.rules {
        Some(path) => Some(Rules::read(path)?),
        None => (!flags.expressions.is_empty()).then(|| Rules::parse_each(&flags.expressions)).transpose()?,
    };
    if let Some(score) = &flags.score {
        let refusal = || {
            Error::new(
                ErrorKind::Input,
                "learnt rules have a score of their own; leave out --score, or give --rules",
            )
        };
        matching.rules = Some(matching.rules.ok_or_else(refusal)?.scored_by(score)?);
    }
    let labels = &flags.earlier.labels;
    let read = [
        flags.earlier.previous.iter().flat_map(|previous| Table::files(previous)).collect(),
        tables.files(),
        flags.rules.iter().cloned().chain(matching.rules.iter().flat_map(Rules::files)).collect(),
    ]
    .concat();
    labels
        .iter()
        .filter(|_| flags.ask)
        .try_for_each(|labels| crate::cli::label::check_is_apart(labels, &read))?;
    let mut taken = Vec::from_iter(read.iter().chain(labels).map(PathBuf::as_path));
    let mut destination = Destination::open(flags.output.as_deref(), &taken)?;
    taken.extend(flags.output.as_deref());
    let rule_file = Destination::open_if(flags.save_rules.as_deref(), &taken)?;
    taken.extend(flags.save_rules.as_deref());
    let page = Destination::open_if(flags.report.as_deref(), &taken)?;
    output.format = flags.format.map_or_else(|| format_of(flags.output.as_deref()), Ok)?;
    output.defuse_formulas = flags.defuse_formulas;
    let is_link = tables.right.is_some() || flags.settings.right_sheet.is_some();
    matching.resolution.previous = flags.earlier.previous(&flags.settings)?;
    matching.check(1 + usize::from(is_link), &output)?;

    let writes_table = !output.clusters && !is_link;
    if writes_table && labels.is_none() && flags.earlier.previous.is_none() && page.is_none() {
        // A deduplicated table needs no ids, and duplicate rows may well share one.
        options.left_id_columns.get_or_insert_default();
    }
    let mut reading = flags.settings.reading(None, &options, []);
    reading.keep_types = writes_table && matches!(output.format, Format::JsonLines | Format::Parquet);
    let (left, right) = tables.read(&flags.settings, &reading, console)?;
    if !flags.columns.is_empty() {
        output.show_columns(&left, right.as_ref(), Some(&flags.columns))?;
    }
    if let Some(labels) = labels.as_ref().filter(|_| flags.ask) {
        let mut labeller = matching.labeller(left.clone(), right.clone(), labels, &options)?;
        crate::cli::label::converse(&mut labeller, usize::MAX, &console::Term::stderr())?;
    }
    matching.resolution.labels = flags.earlier.labels(&flags.settings)?;
    let answer = console.watch(&options.progress, || match right {
        None => Answer::dedupe(left, &matching, &options),
        Some(right) => Answer::link(left, right, &matching, &options),
    })?;
    console.notes(answer.notes());
    let name = destination.name.clone();
    answer.write(&output, &name, &mut destination)?;
    Destination::all([
        Some(destination.finish()),
        rule_file.map(|file| file.finish_with(answer.rules().to_string().trim_end())),
        page.map(|file| file.finish_with(answer.report()?)),
    ])?;
    console.say(&answer.to_string());
    // The process is about to end, which frees this memory faster than dropping it would.
    std::mem::forget(answer);
    console.summary(&format!("Written to {name}"));
    Ok(())
}
