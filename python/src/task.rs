//! What Python may ask for, in the library's terms. Nothing here knows of Python.

use arrow_array::RecordBatch;
use hyperblocker::{Blocker, Error, ErrorKind, Goal, GpuCheck, Learnt, Progress, Report, Result, Rules};
use serde::Deserialize;

use crate::settings::{Block, Settings};
use crate::stream::Source;

pub enum Event {
    Note(String),
    Batch(RecordBatch),
    Report(String),
}

#[derive(Deserialize)]
pub struct Request {
    task: Task,
    pub settings: Settings,
    /// The only columns to read.
    columns: Option<Vec<String>>,
    /// Whether a web page is to follow the other reports.
    page: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Task {
    Block(Block),
    Explain { pair: Option<[String; 2]> },
    Evaluate {},
    Learn { recall: Option<f64>, max_pairs: Option<u64>, f1: bool },
    GpuCheck { rows: Option<usize> },
}

impl Request {
    pub fn run(
        self,
        rules: Option<Rules>,
        tables: Vec<Source>,
        truth: Option<Source>,
        progress: Progress,
        send: &(dyn Fn(Event) -> Result<()> + Sync),
    ) -> Result<()> {
        let keep_types = matches!(&self.task, Task::Block(block) if block.dedupe || block.typed_ids);
        let (options, reading) =
            (self.settings.options(progress)?, self.settings.reading(self.columns, keep_types));
        let note = |notes: &[String]| notes.iter().cloned().map(Event::Note).try_for_each(send);
        let report = |texts: &[String]| texts.iter().cloned().map(Event::Report).try_for_each(send);
        if let Task::GpuCheck { rows } = self.task {
            let check = GpuCheck::run(rows.unwrap_or(GpuCheck::ROWS), &options)?;
            return report(&[check.to_string(), check.to_json()]);
        }
        let absent = |what: &str| Error::new(ErrorKind::Input, format!("give {what}"));
        let has_new = matches!(self.task, Task::Block(Block { new: true, .. }));
        let tables = self.settings.tables(tables, &reading, has_new)?;
        tables.iter().try_for_each(|table| note(table.notes()))?;
        let mut tables = tables.into_iter();
        let (left, right) = (tables.next().ok_or_else(|| absent("a table"))?, tables.next());
        let (left, right) = match right {
            Some(new) if has_new => (left.with_new_rows(new)?, None),
            right => (left, right),
        };
        let truth = truth.map(|source| self.settings.truth(source)).transpose()?;
        let rules = || rules.as_ref().ok_or_else(|| absent("rules"));
        let tables = self.page.then(|| (left.clone(), right.clone()));
        let page = |rules: &Rules, learnt: Option<&Learnt>| {
            tables.into_iter().try_for_each(|tables| {
                report(&[Report::new(rules, tables, truth.as_ref(), learnt, &options)?.to_string()])
            })
        };
        let prepare = |left, right| {
            note(rules()?.notes())?;
            Blocker::new(rules()?, left, right, &options)
                .and_then(|blocker| note(blocker.notes()).map(|()| blocker))
        };
        match self.task {
            Task::Block(block) => {
                let mut output = block.output()?;
                let showing =
                    (output.show_columns(&left, right.as_ref(), Some(&block.columns))).and_then(|()| {
                        block.entity.iter().try_for_each(|column| output.keep_entities(&left, column))
                    });
                let blocker = prepare(left, right)?;
                showing?;
                blocker
                    .write_batches(&output, |batch| send(Event::Batch(batch)))
                    .and_then(|stats| note(&stats.notes))
            }
            Task::Explain { pair: None } => {
                let explanation = prepare(left, right)?.explain()?;
                report(&[explanation.to_string(), explanation.to_json()]).and_then(|()| page(rules()?, None))
            }
            Task::Explain { pair: Some([a, b]) } => {
                let explanation = prepare(left, right)?.explain_pair(&a, &b)?;
                report(&[explanation.to_string(), explanation.to_json()]).and_then(|()| page(rules()?, None))
            }
            Task::Evaluate {} => {
                let evaluation =
                    prepare(left, right)?.evaluate(truth.as_ref().ok_or_else(|| absent("truth"))?)?;
                note(&evaluation.notes)?;
                report(&[evaluation.to_string(), evaluation.to_json()]).and_then(|()| page(rules()?, None))
            }
            Task::Learn { recall, max_pairs, f1 } => {
                let mut goal = Goal::default();
                (goal.recall, goal.max_pairs, goal.f1) = (recall, max_pairs, f1);
                let learnt = Learnt::new(left, right, truth.as_ref(), &goal, &options)?;
                note(&learnt.notes)?;
                report(&[learnt.to_string(), learnt.to_json(), learnt.to_rule_file()])
                    .and_then(|()| page(&learnt.rules, Some(&learnt)))
            }
            Task::GpuCheck { .. } => Ok(()),
        }
    }
}
