//! The commands: each reads its flags, calls the library and prints.

use std::path::{Path, PathBuf};

use hyperblocker::internal::{Generator, Timings, every_measure, grouped};
use hyperblocker::{Blocker, Error, ErrorKind, Format, Goal, Learnt, Options, Output, Result, Rules};

use crate::arguments::{Block, Calibrate, Eval, Explain, Generate, GpuCheck, Learn, Settings, Tables};
use crate::console::Console;
use crate::destination::Destination;

pub fn block(block: &Block, console: &Console) -> Result<()> {
    let mut output = Output::default();
    output.format =
        block.format.map_or_else(|| format_of(block.output.as_deref()), |format| Ok(format.into()))?;
    (output.sorted, output.witness, output.scores) = (block.sorted, block.witness, block.scores);
    (output.clusters, output.defuse_formulas) = (block.clusters, block.defuse_formulas);
    let options = block.settings.options()?;
    let rules = Rules::read(&block.job.rules)?;
    let lookups = rules.files();
    let mut taken = block.job.inputs(&block.settings);
    taken.extend(lookups.iter().map(PathBuf::as_path));
    let mut destination = Destination::open(block.output.as_deref(), &taken)?;
    taken.extend(block.output.as_deref());
    let stats_file = block.stats.as_deref().map(|path| Destination::open(Some(path), &taken)).transpose()?;

    let shown =
        Some(&block.columns[..]).filter(|columns| !columns.is_empty() || output.format != Format::Ditto);
    let blocker = prepare(
        &rules,
        &block.job.tables,
        &block.settings,
        &options,
        console,
        |_| shown.map(<[String]>::to_vec),
        &mut output,
    )?;
    let name = destination.name.clone();
    let mut run =
        || if block.count { blocker.count() } else { blocker.write(&output, &name, &mut destination) };
    let to_terminal =
        block.output.is_none() && !block.count && std::io::IsTerminal::is_terminal(&std::io::stdout());
    let stats = if to_terminal { run() } else { console.watch(&options.progress, run) }?;
    console.notes(&stats.notes);
    stats_file.map(|file| file.finish_with(stats.to_json())).transpose()?;
    if block.count { destination.finish_with(stats.pairs) } else { destination.finish() }?;
    // The process is about to end, which frees the blocker's memory faster than dropping it would.
    std::mem::forget(blocker);
    let written = if block.output.is_some() { format!(", written to {name},") } else { String::new() };
    console.summary(&format!(
        "{} pair{}{written}",
        grouped(stats.pairs),
        if stats.pairs == 1 { "" } else { "s" }
    ));
    Ok(())
}

pub fn explain(explain: &Explain, console: &Console) -> Result<()> {
    let destination = Destination::open(None, &explain.job.inputs(&explain.settings))?;
    let options = explain.settings.options()?;
    let blocker = prepare(
        &Rules::read(&explain.job.rules)?,
        &explain.job.tables,
        &explain.settings,
        &options,
        console,
        |_| Some(Vec::new()),
        &mut Output::default(),
    )?;
    destination.finish_with(match &explain.pair[..] {
        [left, right] if explain.json => blocker.explain_pair(left, right)?.to_json(),
        [left, right] => blocker.explain_pair(left, right)?.to_string(),
        _ if explain.json => blocker.explain()?.to_json(),
        _ if explain.dot => blocker.explain()?.to_dot(),
        _ => blocker.explain()?.to_string(),
    })
}

pub fn eval(eval: &Eval, console: &Console) -> Result<()> {
    let options = eval.settings.options()?;
    let rules = Rules::read(&eval.job.rules)?;
    let lookups = rules.files();
    let taken =
        [eval.job.inputs(&eval.settings), vec![&eval.truth], lookups.iter().map(PathBuf::as_path).collect()]
            .concat();
    let destination = Destination::open(None, &taken)?;
    let missed = eval.missed.as_deref().map(|path| Destination::open(Some(path), &taken)).transpose()?;
    let mut output = Output::default();
    output.format = format_of(eval.missed.as_deref())?;
    output.scores = output.format != Format::Ditto;
    let truth = eval.settings.truth(&eval.truth)?;
    let shown = |rules: &Rules| if missed.is_some() { rules.columns() } else { Some(Vec::new()) };
    let blocker = prepare(&rules, &eval.job.tables, &eval.settings, &options, console, shown, &mut output)?;
    let evaluation = console.watch(&options.progress, || blocker.evaluate(&truth))?;
    console.notes(&evaluation.notes);
    if let Some(mut file) = missed {
        blocker.write_pairs(&evaluation.missed, &output, &file.name.clone(), &mut file)?;
        file.finish()?;
    }
    destination.finish_with(if eval.json { evaluation.to_json() } else { evaluation.to_string() })
}

pub fn learn(learn: &Learn, console: &Console) -> Result<()> {
    let taken = [learn.tables.paths(), Vec::from_iter(learn.truth.as_deref())].concat();
    let destination = Destination::open(learn.output.as_deref(), &taken)?;
    let options = learn.settings.options()?;
    let truth = learn.truth.as_deref().map(|path| learn.settings.truth(path)).transpose()?;
    let (left, right) = learn.tables.read(&learn.settings, None, console)?;
    let mut goal = Goal::default();
    (goal.recall, goal.max_pairs) = (learn.recall, learn.max_pairs);
    let learnt = Learnt::new(left, right, truth.as_ref(), &goal, &options)?;
    console.notes(&learnt.notes);
    let is_beside_report = destination.is_file();
    destination.finish_with(learnt.to_rule_file().trim_end())?;
    match is_beside_report {
        true if learn.json => Destination::open(None, &taken)?.finish_with(learnt.to_json())?,
        true => Destination::open(None, &taken)?.finish_with(&learnt)?,
        false => console.say(&learnt.to_string()),
    }
    console.summary("learnt");
    Ok(())
}

pub fn calibrate(calibrate: &Calibrate, console: &Console) -> Result<()> {
    let Calibrate { left, right, rules, from, test, log, output, settings } = calibrate;
    let mut taken: Vec<&Path> =
        [left, right, rules, test].into_iter().flatten().chain(from).map(PathBuf::as_path).collect();
    let destination = Destination::open(Some(output), &taken)?;
    taken.push(output);
    let log = log.as_deref().map(|path| Destination::open(Some(path), &taken)).transpose()?;
    let options = settings.options()?;
    let read = |logs: &[PathBuf]| {
        let mut timings = Timings::default();
        logs.iter().try_for_each(|log| timings.read(log)).map(|()| timings)
    };
    let timings = match left.clone().zip(rules.clone()) {
        Some((left, rules)) => {
            let tables = Tables { left, right: right.clone() };
            Timings::measure(&prepare(
                &Rules::read(rules)?,
                &tables,
                settings,
                &options,
                console,
                |_| Some(Vec::new()),
                &mut Output::default(),
            )?)?
        }
        None if from.is_empty() => {
            let (rules, table) = every_measure(2000)?;
            Timings::measure(&Blocker::new(&rules, table, None, &options)?)?
        }
        None => read(from)?,
    };
    let (model, accuracy) =
        timings.train(test.is_some().then(|| read(test.as_slice())).transpose()?.as_ref())?;
    log.map(|log| log.finish_with(timings.to_csv())).transpose()?;
    destination.finish_with(model.to_json())?;
    Destination::open(None, &taken)?.finish_with(accuracy)
}

pub fn generate(generate: &Generate) -> Result<()> {
    let generator =
        Generator { shape: generate.shape.into(), rows: generate.rows as usize, seed: generate.seed };
    let mut table = Destination::open(generate.output.as_deref(), &[])?;
    if let Some(path) = &generate.truth {
        let mut matches = Destination::open(Some(path), generate.output.as_deref().as_slice())?;
        generator.write_matches(&mut matches).map_err(|error| Error::writing(&matches.name, &error))?;
        matches.finish()?;
    }
    generator.write(&mut table).map_err(|error| Error::writing(&table.name, &error))?;
    table.finish()
}

pub fn gpu_check(check: &GpuCheck, console: &Console) -> Result<()> {
    let file = Destination::open(Some(&check.output), &[])?;
    console.say("checking each GPU, and then timing some jobs; this may take a few minutes");
    let (report, name) =
        (hyperblocker::GpuCheck::run(check.rows as usize, &Options::default())?, file.name.clone());
    let is_file = file.is_file();
    file.finish_with(&report)?;
    if is_file {
        Destination::open(None, &[])?.finish_with(&report)?;
    }
    console.summary(&format!("report written to {name}"));
    match report.passed {
        true => Ok(()),
        false => Err(Error::new(ErrorKind::Failure, "the check failed; the report says why")),
    }
}

/// Reads and plans a job. `shown` gives the columns that `output` is to show; `None` is all.
fn prepare(
    rules: &Rules,
    tables: &Tables,
    settings: &Settings,
    options: &Options,
    console: &Console,
    shown: impl FnOnce(&Rules) -> Option<Vec<String>>,
    output: &mut Output,
) -> Result<Blocker> {
    console.notes(rules.notes());
    let shown = shown(rules);
    let ids = [&options.left_id, &options.right_id].into_iter().flatten().cloned();
    let columns = shown
        .clone()
        .zip(rules.columns())
        .map(|(shown, read)| read.into_iter().chain(ids).chain(shown).collect());
    let (left, right) = tables.read(settings, columns, console)?;
    let showing = output.show_columns(&left, right.as_ref(), shown.as_deref());
    // A column that the rules misspell is better reported in the rule file, so that error goes first.
    let blocker = Blocker::new(rules, left, right, options)?;
    console.notes(blocker.notes());
    showing.map(|()| blocker)
}

fn format_of(path: Option<&Path>) -> Result<Format> {
    let extension =
        path.and_then(Path::extension).map(|extension| extension.to_string_lossy().to_lowercase());
    Ok(match extension.as_deref() {
        Some("tsv" | "tab") => Format::Tsv,
        Some("jsonl" | "ndjson") => Format::JsonLines,
        Some("parquet" | "pq") => Format::Parquet,
        Some("ditto") => Format::Ditto,
        Some(other @ ("json" | "xlsx" | "xls" | "gz" | "zst" | "zip" | "arrow" | "feather")) => {
            let message = format!(
                "`.{other}` files are not written; use .csv, .tsv, .jsonl, .parquet or .ditto, or state --format"
            );
            return Err(Error::new(ErrorKind::Input, message));
        }
        _ => Format::Csv,
    })
}
