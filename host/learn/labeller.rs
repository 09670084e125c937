//! Asks about the pairs that would teach most, and saves each answer at once.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use foldhash::HashSet;

use super::{ids, tables};
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, Side};
use crate::base::strings::Strings;
use crate::engine::Options;
use crate::evaluate::Truth;
use crate::model::{Correction, Lesson, Model};
use crate::table::{Ids, ReadOptions, Table};

const HEADER: &str = "left_id,right_id,label";
/// After this many answers that are all the same, the other kind is looked for.
const ONE_SIDED: usize = 8;

type MakeLesson<'m> =
    &'m (dyn for<'a> Fn(&'a [Table], &[Ids], &'a Options, &mut Vec<String>) -> Result<Lesson<'a>> + Sync);

/// Two rows that may be one entity.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Question {
    /// The ids of the left row and of the right one.
    pub ids: [String; 2],
    /// For each row, its columns and cells.
    pub cells: [Vec<(String, String)>; 2],
}

/// Asks about pairs. Its answers are a file that [`Truth::read`] takes.
pub struct Labeller {
    ids: Vec<Ids>,
    /// For each table, the columns that are shown.
    columns: Vec<Vec<(String, Strings)>>,
    model: Model,
    correction: Correction,
    /// Each is one of the model's pairs, and whether it is a match, if that is known.
    answers: Vec<(usize, Option<bool>)>,
    next: Option<usize>,
    file: (String, File),
    /// The file's length before each answer that it has taken.
    lengths: Vec<u64>,
    notes: Vec<String>,
}

/// The file, ready to be added to, and any labels in it.
fn open(path: &Path) -> Result<(File, Option<Truth>)> {
    let failed = |error: io::Error| {
        Error::input(format!("{}: cannot add labels: {error}; check the path", path.display()))
    };
    let mut file =
        File::options().read(true).write(true).create(true).truncate(false).open(path).map_err(failed)?;
    let mut text = String::new();
    file.read_to_string(&mut text).map_err(failed)?;
    if text.trim_start_matches('\u{feff}').lines().next().is_some_and(|header| header != HEADER) {
        return Err(Error::input(format!(
            "{}:1: this is not a file of labels, which has the header `{HEADER}`; name a new file",
            path.display()
        )));
    }
    let lacking =
        if text.is_empty() { format!("{HEADER}\n") } else { "\n".repeat(usize::from(!text.ends_with('\n'))) };
    file.write_all(lacking.as_bytes()).map_err(failed)?;
    Ok((file, (text.lines().count() > 1).then(|| Truth::read(path, &ReadOptions::default())).transpose()?))
}

impl Labeller {
    /// Starts on one or two tables, and goes on from any answers in the file `labels`.
    #[doc = example!(r#"let mut labeller = Labeller::new(people, None, folder.path().join("labels.csv"), &options)?;"#)]
    /// # Errors
    /// If the tables have no pairs or no usable column, or `labels` is not a file of labels.
    pub fn new(
        left: Table,
        right: Option<Table>,
        labels: impl AsRef<Path>,
        options: &Options,
    ) -> Result<Self> {
        Self::with(left, right, labels.as_ref(), options, &|tables, ids, options, notes| {
            Lesson::new(tables, ids, (&[], &[]), options, notes)
        })
    }

    /// As [`Self::new`], with a choice of columns.
    pub(crate) fn with(
        left: Table,
        right: Option<Table>,
        path: &Path,
        options: &Options,
        lesson: MakeLesson,
    ) -> Result<Self> {
        let tables = tables(left, right)?;
        let mut notes = Vec::new();
        let ids = ids(&tables, options, &mut notes)?;
        let (file, earlier) = open(path)?;
        let earlier = earlier.map(|truth| truth.labels(&ids, &mut notes)).transpose()?.unwrap_or_default();
        let pairs = Vec::from_iter(earlier.iter().map(|&(pair, _)| pair));
        let inner = &Options { threads: None, ..options.clone() };
        let (model, _) =
            options.install(|| Model::new(&lesson(&tables, &ids, inner, &mut notes)?, &pairs))?;
        let model = model.ok_or_else(|| {
            Error::input("no column tells the rows apart, so there is nothing to ask about; check the tables")
        })?;
        let shown = |(table, ids): (&Table, &Ids)| {
            let columns = table.headers().iter().enumerate().filter(|(at, _)| !ids.columns.contains(at));
            columns.map(|(at, name)| Ok((name.clone(), table.column(at)?.joined()))).collect::<Result<_>>()
        };
        let columns = tables.iter().zip(&ids).map(shown).collect::<Result<_>>()?;
        let answers =
            (model.pairs().len() - pairs.len()..).zip(earlier.iter().map(|&(_, label)| label)).collect();
        let mut labeller = Self {
            ids,
            columns,
            correction: Correction::new(&model),
            model,
            answers,
            next: None,
            file: (path.display().to_string(), file),
            lengths: Vec::new(),
            notes,
        };
        labeller.choose();
        Ok(labeller)
    }

    fn choose(&mut self) {
        let answers = Vec::from_iter(self.answers.iter().filter_map(|&(at, label)| Some((at, label?))));
        let corrected = self.correction.fit(&self.model, &answers);
        let asked = HashSet::from_iter(self.answers.iter().map(|&(at, _)| self.model.pairs()[at]));
        let lacking = match self.counts() {
            [0, (ONE_SIDED..), _] => Some(true),
            [(ONE_SIDED..), 0, _] => Some(false),
            _ => None,
        };
        self.next =
            self.correction.most_telling(&self.model, &corrected, lacking, |pair| !asked.contains(&pair));
    }

    /// What a user should know, such as columns that are left out.
    #[doc = example!(
        r#"let mut labeller = Labeller::new(people, None, folder.path().join("labels.csv"), &options)?;"#,
        r#"labeller.notes().iter().for_each(|note| eprintln!("warning: {note}"));"#,
    )]
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The matches, non-matches and unsure answers so far, with those that the file had.
    #[doc = example!(
        r#"let mut labeller = Labeller::new(people, None, folder.path().join("labels.csv"), &options)?;"#,
        "let [matches, non_matches, unsure] = labeller.counts();",
    )]
    pub fn counts(&self) -> [usize; 3] {
        [Some(true), Some(false), None]
            .map(|label| self.answers.iter().filter(|answer| answer.1 == label).count())
    }

    /// The pair to answer next; `None` once every near pair has an answer.
    #[doc = example!(
        r#"let mut labeller = Labeller::new(people, None, folder.path().join("labels.csv"), &options)?;"#,
        r#"println!("{:?}", labeller.question());"#,
    )]
    pub fn question(&self) -> Option<Question> {
        let pair = self.model.pairs()[self.next?];
        let cells = |side: Side| {
            side.of(&self.columns)
                .iter()
                .map(|(name, cells)| (name.clone(), cells.get(pair.row(side) as usize).to_owned()))
                .collect()
        };
        Some(Question {
            ids: Side::BOTH.map(|side| side.of(&self.ids).get(pair.row(side)).into_owned()),
            cells: Side::BOTH.map(cells),
        })
    }

    /// Saves whether that pair is a match, or with `None` that it is unsure.
    #[doc = example!(
        r#"let mut labeller = Labeller::new(people, None, folder.path().join("labels.csv"), &options)?;"#,
        "labeller.answer(Some(true))?;",
    )]
    /// # Errors
    /// If the file of labels cannot be written.
    pub fn answer(&mut self, is_match: Option<bool>) -> Result<()> {
        let Some((at, Question { ids, .. })) = self.next.zip(self.question()) else { return Ok(()) };
        let [left, right] = ids.map(|id| {
            if id.contains([',', '"', '\n', '\r']) { format!("\"{}\"", id.replace('"', "\"\"")) } else { id }
        });
        let (line, (name, file)) = (
            format!("{left},{right},{}\n", is_match.map_or("?", |label| if label { "1" } else { "0" })),
            &mut self.file,
        );
        let length =
            file.seek(SeekFrom::End(0)).and_then(|length| file.write_all(line.as_bytes()).map(|()| length));
        self.lengths.push(length.map_err(|error| Error::writing(name, error))?);
        self.answers.push((at, is_match));
        self.choose();
        Ok(())
    }

    /// Takes back the last answer that it was given, so that its pair is the question again. Says whether there was one.
    #[doc = example!(
        r#"let mut labeller = Labeller::new(people, None, folder.path().join("labels.csv"), &options)?;"#,
        "assert!(!labeller.undo()?);",
    )]
    /// # Errors
    /// If the file of labels cannot be written.
    pub fn undo(&mut self) -> Result<bool> {
        let Some(length) = self.lengths.pop() else { return Ok(false) };
        self.file.1.set_len(length).map_err(|error| Error::writing(&self.file.0, error))?;
        self.next = self.answers.pop().map(|(at, _)| at);
        Ok(true)
    }

    /// Answers so many questions from a complete list of the matches. Nothing else is learnt from it.
    #[doc = example!(
        r#"let mut labeller = Labeller::new(people, None, folder.path().join("labels.csv"), &options)?;"#,
        "labeller.answer_from(&truth, 2)?;",
    )]
    /// # Errors
    /// If no match has two known ids, or the file of labels cannot be written.
    pub fn answer_from(&mut self, truth: &Truth, questions: usize) -> Result<()> {
        let matches: HashSet<Pair> = truth.rows(&self.ids, &mut self.notes)?.into_iter().collect();
        for _ in 0..questions {
            let Some(at) = self.next else { break };
            self.answer(Some(matches.contains(&self.model.pairs()[at])))?;
        }
        Ok(())
    }
}
