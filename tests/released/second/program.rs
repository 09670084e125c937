//! A program that uses what the second release added. `program.txt` is what it printed then.

use std::fmt::Write;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::Path;

use hyperblocker::{
    Blocker, Error, Format, Goal, GpuCheck, Labeller, Learnt, Options, Output, Question, ReadOptions, Report,
    Rules, Table, Truth, Unmatched,
};

fn is_shareable<T: Send + Sync + 'static>() {}
fn is_unwind_safe<T: UnwindSafe + RefUnwindSafe>() {}

pub fn run(folder: &Path) -> Result<String, Box<dyn std::error::Error>> {
    is_shareable::<(Blocker, Error, Labeller, Learnt, Options, Output, Report, Rules, Table, Truth)>();
    is_unwind_safe::<(Error, Learnt, ReadOptions, Rules)>();
    let mut out = String::new();
    let rules = Rules::read(folder.join("later.rules"))?.scored_by("jaro_winkler(t.name, s.name)")?;
    writeln!(out, "{rules}{}", Rules::parse_each(&["t.lon = s.lon", "same: t.name = s.name"])?)?;

    let mut reading = ReadOptions::default();
    (reading.lossy, reading.keep_types, reading.file_column) = (true, true, Some("file".to_owned()));
    let people = Table::read(folder.join("people.csv"), &reading)?;
    let new = Table::read(folder.join("new.csv"), &reading)?;
    let mut options = Options::default();
    options.left_id_columns = Some(vec!["id".to_owned()]);
    options.right_id_columns = Some(Vec::new());

    let mut output = Output::default();
    (output.one_to_one, output.unmatched, output.format) = (true, Some(Unmatched::Right), Format::JsonLines);
    let (mut bytes, mut ids) = (Vec::new(), Vec::new());
    let linking = Blocker::new(&rules, people.clone(), Some(new.clone()), &options)?;
    linking.write_with_ids(&output, ("pairs", &mut bytes), ("ids", &mut ids))?;

    let mut output = Output::default();
    (output.dedupe, output.max_cluster) = (true, Some(2));
    output.show_columns(&people, None, Some(&["name".to_owned()]))?;
    let blocker = Blocker::new(&rules, people.clone(), None, &options)?;
    blocker.write(&output, "memory", &mut bytes)?;

    let (all, mut output) = (people.clone().with_new_rows(new)?, Output::default());
    output.clusters = true;
    output.keep_entities(&all, "entity")?;
    Blocker::new(&rules, all, None, &options)?.write(&output, "memory", &mut bytes)?;
    write!(out, "{}{}", String::from_utf8(bytes)?, String::from_utf8(ids)?)?;

    let entities = Truth::from_clusters(Table::read(folder.join("entities.csv"), &ReadOptions::default())?)?;
    let clusters = Truth::read_clusters(folder.join("clusters-1.csv"), &ReadOptions::default())?;
    writeln!(out, "{}\n{}", blocker.evaluate(&entities)?, blocker.evaluate(&clusters)?)?;

    let scratch = tempfile::tempdir()?;
    let labels = scratch.path().join("labels.csv");
    std::fs::copy(folder.join("labels-1.csv"), &labels)?;
    let mut labeller = Labeller::new(people.clone(), None, &labels, &options)?;
    let question: Option<Question> = labeller.question();
    labeller.answer(None)?;
    writeln!(
        out,
        "{} {:?} {} {:?}",
        question.is_some(),
        labeller.counts(),
        labeller.undo()?,
        labeller.counts()
    )?;
    assert_eq!(std::fs::read(&labels)?, std::fs::read(folder.join("labels-1.csv"))?);
    labeller.answer_from(&entities, 2)?;
    writeln!(out, "{} {}", labeller.counts().iter().sum::<usize>(), labeller.notes().len() < 100)?;

    let (truth, mut goal) = (Truth::read(&labels, &ReadOptions::default())?, Goal::default());
    goal.f1 = true;
    let learnt = Learnt::new(people.clone(), None, Some(&truth), &goal, &options)?;
    let page = Report::new(&learnt.rules, (people, None), Some(&entities), Some(&learnt), &options)?;
    assert!(page.to_string().contains("<h2>"));
    assert!(GpuCheck::run(100, &options)?.to_json().contains("\"passed\""));
    Ok(out)
}
