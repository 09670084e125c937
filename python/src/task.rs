//! What Python may ask for, in the library's terms. Nothing here knows of Python.

use std::path::PathBuf;

use arrow_array::RecordBatch;
use hyperblocker::internal::{Observed, workbook_of_table};
use hyperblocker::{
    Answer, Blocker, Error, ErrorKind, Evaluation, Goal, GpuCheck, Learnt, Matching, Progress, Report,
    Result, Rules,
};
use serde::Deserialize;

use crate::parts::{Given, Part};
use crate::settings::{Beside, Settings, Shaping};
use crate::stream::Source;

pub enum Event {
    Note(String),
    Batch(RecordBatch),
    Report(String),
}

#[derive(Deserialize)]
pub struct Request {
    task: Task,
    shaping: Shaping,
    /// The only columns to read.
    columns: Option<Vec<String>>,
    /// Whether a web page is to follow the other reports.
    page: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Task {
    Answer(Box<Matching>),
    Block {},
    Explain { pair: Option<[String; 2]> },
    Evaluate {},
    Learn(Goal),
    GpuCheck { rows: Option<usize> },
    Workbook { path: PathBuf, name: String },
    Part(Box<Part>),
}

impl Request {
    pub fn run(
        self,
        mut settings: Settings,
        rules: Option<Rules>,
        tables: Vec<Source>,
        mut beside: Beside,
        progress: Progress,
        send: &(dyn Fn(Event) -> Result<()> + Sync),
    ) -> Result<()> {
        let Shaping { mut output, mut resolution, columns, entity, new: has_new } = self.shaping;
        settings.reading.keep_types = output.dedupe || output.typed_ids;
        settings.reading.columns = self.columns;
        settings.options.progress = progress;
        let options = &settings.options;
        let note = |notes: &[String]| notes.iter().cloned().map(Event::Note).try_for_each(send);
        let report = |texts: &[String]| texts.iter().cloned().map(Event::Report).try_for_each(send);
        if let Task::GpuCheck { rows } = self.task {
            let check = GpuCheck::run(rows.unwrap_or(GpuCheck::ROWS), options)?;
            return report(&[check.to_string(), check.to_json()]);
        }
        let absent = |what: &str| Error::new(ErrorKind::Input, format!("give {what}"));
        settings.add_earlier(&mut resolution, &mut beside)?;
        let tables = settings.tables(tables, has_new)?;
        tables.iter().try_for_each(|table| note(table.notes()))?;
        if let Task::Part(part) = self.task {
            return part.run(Given { tables, beside, output, resolution, options }, send);
        }
        let mut tables = tables.into_iter();
        let left = tables.next().ok_or_else(|| absent("a table"))?;
        let right = tables.next();
        let (left, right) = match right {
            Some(new) if has_new => (left.with_new_rows(new)?, None),
            right => (left, right),
        };
        let truth = beside.remove("truth").map(|source| settings.truth(source)).transpose()?;
        let rules = || rules.as_ref().ok_or_else(|| absent("rules"));
        // The page shows cells, so for it the tables outlive their encoding.
        let page =
            (self.page && !matches!(self.task, Task::Answer(_))).then(|| (left.clone(), right.clone()));
        output.show_columns(&left, right.as_ref(), Some(&columns))?;
        entity.iter().try_for_each(|column| output.keep_entities(&left, column))?;
        if !matches!(self.task, Task::Answer(_)) {
            output.resolve(&resolution, &left, right.as_ref(), options)?;
        }
        let prepare = |left, right| {
            output.check(&resolution)?;
            note(rules()?.notes())?;
            Blocker::new(rules()?, left, right, options)
                .and_then(|blocker| note(blocker.notes()).map(|()| blocker))
        };
        match self.task {
            Task::Answer(mut matching) => {
                matching.rules = rules().ok().cloned();
                matching.resolution = resolution;
                matching.check(1 + usize::from(right.is_some()), &output)?;
                let answer = match right {
                    None => Answer::dedupe(left, &matching, options),
                    Some(right) => Answer::link(left, right, &matching, options),
                }?;
                note(answer.notes())?;
                answer.write_batches(&output, |batch| send(Event::Batch(batch)))?;
                report(&[answer.to_string(), answer.to_json(), answer.rules().to_string()])?;
                if self.page { report(&[answer.report()?.to_string()]) } else { Ok(()) }
            }
            Task::Block {} => {
                let stats =
                    prepare(left, right)?.write_batches(&output, |batch| send(Event::Batch(batch)))?;
                note(&stats.notes)
            }
            Task::Explain { pair } => {
                let blocker = prepare(left, right)?;
                let explanation =
                    (pair.is_none() || page.is_some()).then(|| blocker.explain()).transpose()?;
                if let Some([a, b]) = pair {
                    let explanation = blocker.explain_pair_in(&a, &b, &output)?;
                    report(&[explanation.to_string(), explanation.to_json()])?;
                } else if let Some(explanation) = &explanation {
                    report(&[explanation.to_string(), explanation.to_json()])?;
                }
                let Some((tables, explanation)) = page.zip(explanation) else { return Ok(()) };
                report(&[Report::of_run(
                    &blocker,
                    &tables,
                    &Observed::new(&blocker, None, &output)?,
                    &explanation,
                    None,
                )?
                .to_string()])
            }
            Task::Evaluate {} => {
                let blocker = prepare(left, right)?;
                let truth = truth.ok_or_else(|| absent("truth"))?;
                let scored = |evaluation: &Evaluation| {
                    note(&evaluation.notes)?;
                    report(&[evaluation.to_string(), evaluation.to_json()])
                };
                let Some(tables) = page else { return scored(&blocker.evaluate_in(&truth, &output)?) };
                let observed = Observed::new(&blocker, Some(&truth), &output)?;
                scored(&observed.evaluation)?;
                report(
                    &[Report::of_run(&blocker, &tables, &observed, &blocker.explain()?, None)?.to_string()],
                )
            }
            Task::Learn(goal) => {
                let learnt = Learnt::new(left, right, truth.as_ref(), &goal, options)?;
                note(&learnt.notes)?;
                report(&[learnt.to_string(), learnt.to_json(), learnt.to_rule_file()])?;
                let Some(tables) = page else { return Ok(()) };
                report(&[
                    Report::new(&learnt.rules, tables, truth.as_ref(), Some(&learnt), options)?.to_string()
                ])
            }
            Task::Workbook { path, name } => {
                let file = std::fs::File::create(path).map_err(|error| Error::writing(&name, error))?;
                workbook_of_table(&left, &name, file)
            }
            Task::GpuCheck { .. } | Task::Part(_) => Ok(()),
        }
    }
}
