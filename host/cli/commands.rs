//! The commands: each reads its flags, calls the library and prints.

use std::path::{Path, PathBuf};

use hyperblocker::internal::{Generator, Observed, Timings, every_measure};
use hyperblocker::{
    Blocker, Error, ErrorKind, Goal, Learnt, Options, Output, Report, Result, Rules, SplinkModel, Table,
};

use crate::cli::arguments::{Calibrate, Eval, Explain, FromSplink, Generate, GpuCheck, Learn, Tables};
use crate::cli::block::format_of;
use crate::cli::console::Console;
use crate::cli::destination::Destination;

pub fn explain(explain: &Explain, console: &Console) -> Result<()> {
    let options = explain.settings.options()?;
    let rules = explain.shaping.rules(&explain.job)?;
    let inputs = explain.shaping.inputs(&explain.job, &explain.settings, &rules);
    let destination = Destination::open(None, &borrowed(&inputs))?;
    let page = Destination::open_if(explain.report.as_deref(), &borrowed(&inputs))?;
    let (tables, result) =
        explain.shaping.read(&explain.job, &rules, (&explain.settings, &options), console)?;
    let page = page.map(|file| (file, tables.clone()));
    let blocker = prepare(&rules, tables, &options, console)?;
    let observed = page
        .as_ref()
        .map(|_| console.watch(&options.progress, || Observed::new(&blocker, None, &result)))
        .transpose()?;
    let explanation = (explain.pair.is_empty() || page.is_some()).then(|| blocker.explain()).transpose()?;
    if let (Some((file, tables)), Some(observed), Some(explanation)) = (page, &observed, &explanation) {
        file.finish_with(Report::of_run(&blocker, &tables, observed, explanation, None)?)?;
    }
    let pair =
        |left, right| console.watch(&options.progress, || blocker.explain_pair_in(left, right, &result));
    destination.finish_with(match (&explain.pair[..], explanation) {
        ([left, right], _) if explain.json => pair(left, right)?.to_json(),
        ([left, right], _) => pair(left, right)?.to_string(),
        (_, Some(explanation)) if explain.json => explanation.to_json(),
        (_, Some(explanation)) if explain.dot => explanation.to_dot(),
        (_, explanation) => explanation.map(|explanation| explanation.to_string()).unwrap_or_default(),
    })
}

pub fn eval(eval: &Eval, console: &Console) -> Result<()> {
    let options = eval.settings.options()?;
    let rules = eval.shaping.rules(&eval.job)?;
    let inputs = [eval.shaping.inputs(&eval.job, &eval.settings, &rules), eval.truth.files()].concat();
    let destination = Destination::open(None, &borrowed(&inputs))?;
    let missed = Destination::open_if(eval.missed.as_deref(), &borrowed(&inputs))?;
    let mut output = Output::default();
    output.format = format_of(eval.missed.as_deref())?;
    output.scores = !output.format.is_ditto();
    let truth =
        eval.truth.read(&eval.settings)?.ok_or_else(|| Error::new(ErrorKind::Input, "give --truth"))?;
    let taken = [borrowed(&inputs), Vec::from_iter(eval.missed.as_deref())].concat();
    let page = Destination::open_if(eval.report.as_deref(), &taken)?;
    let (tables, result) = eval.shaping.read(&eval.job, &rules, (&eval.settings, &options), console)?;
    // The missed matches and the page show cells, so for those the tables outlive their encoding.
    let kept = (missed.is_some() || page.is_some()).then(|| tables.clone());
    let blocker = prepare(&rules, tables, &options, console)?;
    let (evaluation, page) = match page.zip(kept.as_ref()) {
        None => (console.watch(&options.progress, || blocker.evaluate_in(&truth, &result))?, None),
        Some((file, tables)) => {
            let observed =
                console.watch(&options.progress, || Observed::new(&blocker, Some(&truth), &result))?;
            let page =
                file.finish_with(Report::of_run(&blocker, tables, &observed, &blocker.explain()?, None)?);
            (observed.evaluation, Some(page))
        }
    };
    console.notes(&evaluation.notes);
    let missed = missed.zip(kept).map(|(mut file, (left, right))| {
        output.show_columns(&left, right.as_ref(), rules.columns().as_deref())?;
        blocker.write_pairs(&evaluation.missed, &output, &file.name.clone(), &mut file)?;
        file.finish()
    });
    let scores = if eval.json { evaluation.to_json() } else { evaluation.to_string() };
    Destination::all([Some(destination.finish_with(scores)), missed, page])
}

pub fn learn(learn: &Learn, console: &Console) -> Result<()> {
    let inputs = [learn.tables.files(), learn.truth.files()].concat();
    let taken = borrowed(&inputs);
    let destination = Destination::open(learn.output.as_deref(), &taken)?;
    let page = Destination::open_if(
        learn.report.as_deref(),
        &[&taken[..], learn.output.as_deref().as_slice()].concat(),
    )?;
    let options = learn.settings.options()?;
    let truth = learn.truth.read(&learn.settings)?;
    let (left, right) =
        learn.tables.read(&learn.settings, &learn.settings.reading(None, &options, []), console)?;
    let page = page.map(|file| (file, (left.clone(), right.clone())));
    let mut goal = Goal::default();
    (goal.recall, goal.max_pairs, goal.f1) =
        (learn.recall, learn.max_pairs, learn.goal == crate::cli::arguments::Goal::F1);
    let learnt = Learnt::new(left, right, truth.as_ref(), &goal, &options)?;
    console.notes(&learnt.notes);
    let is_beside_report = destination.is_file();
    let report = |tables| Report::new(&learnt.rules, tables, truth.as_ref(), Some(&learnt), &options);
    Destination::all([
        Some(destination.finish_with(learnt.to_rule_file().trim_end())),
        page.map(|(file, tables)| file.finish_with(report(tables)?)),
    ])?;
    match is_beside_report {
        true if learn.json => Destination::open(None, &taken)?.finish_with(learnt.to_json())?,
        true => Destination::open(None, &taken)?.finish_with(&learnt)?,
        false => console.say(&learnt.to_string()),
    }
    console.summary("learnt");
    Ok(())
}

pub fn from_splink(splink: &FromSplink, console: &Console) -> Result<()> {
    let destination = Destination::open(splink.output.as_deref(), &[&splink.model])?;
    let model = SplinkModel::read(&splink.model)?;
    let rules = splink
        .weight
        .map_or_else(|| model.at_probability(splink.probability), |weight| model.at_weight(weight))?;
    console.notes(rules.notes());
    destination.finish_with(rules.to_string().trim_end())
}

pub fn calibrate(calibrate: &Calibrate, console: &Console) -> Result<()> {
    let Calibrate { left, right, rules, from, test, log, output, settings } = calibrate;
    let mut taken: Vec<&Path> =
        [left, right, rules, test].into_iter().flatten().chain(from).map(PathBuf::as_path).collect();
    let destination = Destination::open(Some(output), &taken)?;
    taken.push(output);
    let log = Destination::open_if(log.as_deref(), &taken)?;
    let options = settings.options()?;
    let logged = |logs: &[PathBuf]| {
        let mut timings = Timings::default();
        logs.iter().try_for_each(|log| timings.read(log)).map(|()| timings)
    };
    let timings = match left.clone().zip(rules.clone()) {
        Some((left, rules)) => {
            let tables = Tables { left, right: right.clone(), more: Vec::new() };
            let rules = Rules::read(rules)?;
            console.notes(rules.notes());
            let tables = tables.read(settings, &settings.reading(rules.columns(), &options, []), console)?;
            Timings::measure(&prepare(&rules, tables, &options, console)?)?
        }
        None if from.is_empty() => {
            let (rules, table) = every_measure(2000)?;
            Timings::measure(&Blocker::new(&rules, table, None, &options)?)?
        }
        None => logged(from)?,
    };
    let (model, accuracy) =
        timings.train(test.is_some().then(|| logged(test.as_slice())).transpose()?.as_ref())?;
    Destination::all([
        Some(destination.finish_with(model.to_json())),
        log.map(|log| log.finish_with(timings.to_csv())),
    ])?;
    Destination::open(None, &taken)?.finish_with(accuracy)
}

pub fn generate(generate: &Generate) -> Result<()> {
    let generator = Generator { shape: generate.shape, rows: generate.rows as usize, seed: generate.seed };
    let mut table = Destination::open(generate.output.as_deref(), &[])?;
    if let Some(path) = &generate.truth {
        let mut matches = Destination::open(Some(path), generate.output.as_deref().as_slice())?;
        generator.write_matches(&mut matches).map_err(|error| Error::writing(&matches.name, error))?;
        matches.finish()?;
    }
    generator.write(&mut table).map_err(|error| Error::writing(&table.name, error))?;
    table.finish()
}

pub fn gpu_check(check: &GpuCheck, console: &Console) -> Result<()> {
    let file = Destination::open(Some(&check.output), &[])?;
    console.say("checking each GPU, and then timing some jobs; this may take a few minutes");
    let report = hyperblocker::GpuCheck::run(check.rows as usize, &Options::default())?;
    let name = file.name.clone();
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

fn prepare(
    rules: &Rules,
    (left, right): (Table, Option<Table>),
    options: &Options,
    console: &Console,
) -> Result<Blocker> {
    Blocker::new(rules, left, right, options).inspect(|blocker| console.notes(blocker.notes()))
}

fn borrowed(paths: &[PathBuf]) -> Vec<&Path> {
    paths.iter().map(PathBuf::as_path).collect()
}
