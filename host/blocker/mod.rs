//! The library's entry point. A [`Blocker`] takes rules and tables through the stages, and hands its runs to the
//! folders that resolve, write, explain and evaluate them.

mod resolving;
mod stats;
mod write;

use std::borrow::Cow;
use std::io::Write;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use resolving::Resolving;
pub use stats::Stats;
pub use write::Writing;

use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, RowPair, Side};
use crate::base::message::quoted;
use crate::base::parallel::lock;
use crate::encode::Encoded;
use crate::engine::{Engine, Options, Sink};
use crate::evaluate::{Evaluation, Truth};
use crate::exec::Emit;
use crate::explain::{Explainer, Explanation, PairExplanation, Together};
use crate::output::{Output, Shape};
use crate::resolve::{Clustering, Joining, Records};
use crate::rules::Rules;
use crate::table::{Ids, Table};

/// A job is run unasked to look for a chain if its estimated nanoseconds and pairs are under these.
const SHORT_RUN: (f64, f64) = (5e9, 1e7);

/// Rules, bound to one or two tables and planned. It can be run any number of times.
pub struct Blocker {
    pub(crate) rules: Rules,
    /// The tables without their cells.
    pub(crate) tables: Vec<Table>,
    pub(crate) ids: Vec<Ids>,
    pub(crate) engine: Engine,
    notes: Vec<String>,
    /// Those of the notes that are about rules that will be slow, or give too many pairs.
    advice: Vec<String>,
    encoding_seconds: f64,
    planning_seconds: f64,
}

impl Blocker {
    /// Encodes the tables and plans the job. With no `right`, it finds pairs within `left`.
    #[doc = example!("let linking = Blocker::new(&rules, people.clone(), Some(people), &options)?;")]
    /// # Errors
    /// If a column is unknown, an id is empty or repeated, or the format of a number or a date cannot be told.
    pub fn new(rules: &Rules, left: Table, right: Option<Table>, options: &Options) -> Result<Self> {
        let tables = [left].into_iter().chain(right).collect();
        let (mut blocker, pool) = options.install(|| Self::prepare(rules, tables, options))?;
        blocker.engine.pool = pool;
        Ok(blocker)
    }

    fn prepare(rules: &Rules, mut tables: Vec<Table>, options: &Options) -> Result<Self> {
        let start = Instant::now();
        let mut notes = Vec::new();
        let (mut rules, named) = rules.for_tables(Side::BOTH.map(|side| side.of(&tables).headers()))?;
        if let Some(rewrite) = options.tuning.rewrite {
            rewrite(&mut rules, options, &mut notes);
        }
        if tables.len() == 2 && tables.iter().any(|table| table.first_new().is_some()) {
            return Err(Error::input("new rows are added to one table; leave out the second"));
        }
        let stated = Side::BOTH
            .map(|side| options.id_columns(side).or(named[side].as_ref().map(std::slice::from_ref)));
        let located = tables.iter().zip(stated).map(|(table, stated)| Ids::locate(table, stated, &mut notes));
        let located = located.collect::<Result<Vec<_>>>()?;
        let (encoded, ids) = rayon::join(
            || {
                Encoded::of_tables(
                    &rules,
                    &mut tables,
                    &options.stated(),
                    options.tuning.group_duplicates,
                    &mut notes,
                )
            },
            || located.into_iter().map(Ids::new).collect::<Result<_>>(),
        );
        let (ids, encoded) = (ids?, encoded?);
        let encoding_seconds = start.elapsed().as_secs_f64();
        options.progress.check()?;
        let mut engine = Engine::new(encoded, options)?;
        engine.try_searches()?;
        let forecast = Explainer::new(&engine, &rules).forecast()?;
        engine.expected_pairs = forecast.pairs;
        notes.extend_from_slice(&forecast.warnings);
        let planning_seconds = start.elapsed().as_secs_f64() - encoding_seconds;
        Ok(Self {
            rules,
            tables,
            ids,
            engine,
            notes,
            advice: forecast.warnings,
            encoding_seconds,
            planning_seconds,
        })
    }

    /// What a user should know before the run, such as cells that did not parse or a rule that will give an enormous
    /// output. The tables and the rules have notes of their own.
    #[doc = example!(r#"blocker.notes().iter().for_each(|note| eprintln!("warning: {note}"));"#)]
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The id of a row of the left table.
    #[doc = example!(r#"assert_eq!(blocker.left_id(blocker.pairs()?[0].left), "a");"#)]
    pub fn left_id(&self, row: u32) -> Cow<'_, str> {
        Side::Left.of(&self.ids).get(row)
    }

    /// The id of a row of the right table, or of the only one.
    #[doc = example!(r#"assert_eq!(blocker.right_id(blocker.pairs()?[0].right), "b");"#)]
    pub fn right_id(&self, row: u32) -> Cow<'_, str> {
        Side::Right.of(&self.ids).get(row)
    }

    /// Streams every pair to `sink`, once each and in no particular order.
    #[doc = example!(r#"blocker.run(&|pairs: &[Pair]| Ok(println!("{pairs:?}")))?;"#)]
    /// # Errors
    /// If the sink returns an error, the run is cancelled, a device fails, or an index passes its limit.
    pub fn run(&self, sink: &dyn Sink) -> Result<Stats> {
        let run = self.engine.start()?;
        Ok(Stats::new(self, &run, run.pairs(sink)?))
    }

    /// Counts the pairs, into [`Stats::pairs`]. The pairs of duplicate rows are counted without being listed.
    #[doc = example!("assert_eq!(blocker.count()?.pairs, 1);")]
    /// # Errors
    /// As [`Self::run`].
    pub fn count(&self) -> Result<Stats> {
        let run = self.engine.start()?;
        Ok(Stats::new(self, &run, run.encoded_pairs(&|_| Ok(()))?))
    }

    /// All the pairs, in memory and in order.
    #[doc = example!("assert_eq!(blocker.pairs()?, [Pair { left: 0, right: 1 }]);")]
    /// # Errors
    /// As [`Self::run`].
    pub fn pairs(&self) -> Result<Vec<Pair>> {
        let all = Mutex::new(Vec::new());
        self.run(&|pairs: &[Pair]| {
            lock(&all).extend_from_slice(pairs);
            Ok(())
        })?;
        let mut all = all.into_inner().unwrap_or_else(PoisonError::into_inner);
        all.sort_unstable();
        Ok(all)
    }

    /// Runs the job and streams its result to `out`, which `name` stands for in messages.
    #[doc = example!(r#"blocker.write(&Output::default(), "standard output", std::io::stdout())?;"#)]
    /// # Errors
    /// As [`Self::run`], and if settings of `output` conflict, its labels cannot be obeyed, or `out` cannot be written.
    pub fn write(&self, output: &Output, name: &str, out: impl Write + Send) -> Result<Stats> {
        Writing::run(self, output, |writing, run, produce| {
            writing.to_file(run.prepared, name, Box::new(out), produce)
        })
    }

    /// As [`Self::write`], and also writes the pairs' ids to `ids` as CSV, in the same order. A matcher's verdicts on a
    /// format that has no ids can then be joined back by position.
    #[doc = example!(
        "let (mut pairs, mut ids) = (Vec::new(), Vec::new());",
        r#"blocker.write_with_ids(&Output::default(), ("pairs", &mut pairs), ("ids", &mut ids))?;"#,
    )]
    /// # Errors
    /// As [`Self::write`], and if `output` asks for clusters.
    pub fn write_with_ids(
        &self,
        output: &Output,
        (name, out): (&str, impl Write + Send),
        (ids_name, ids): (&str, impl Write + Send),
    ) -> Result<Stats> {
        let bare = output.ids_alone()?;
        let writing_ids = Writing::new(self, &bare)?;
        let in_step = Mutex::new(());
        Writing::run(self, output, |writing, run, produce| {
            writing_ids.to_file(run.prepared, ids_name, Box::new(ids), |write_ids| {
                writing.to_file(run.prepared, name, Box::new(out), |write| {
                    produce(&|records| {
                        records.batches(writing.layout.at_once()).try_for_each(|records| {
                            let _turn = lock(&in_step);
                            write(records).and_then(|()| write_ids(records))
                        })
                    })
                })
            })
        })
    }

    /// Writes some pairs of the job's rows as [`Self::write`] would, such as the matches that it missed.
    #[doc = example!(r#"blocker.write_pairs(&blocker.evaluate(&truth)?.missed, &Output::default(), "missed", Vec::new())?;"#)]
    /// # Errors
    /// As [`Self::write`], and if a pair has a row that the tables lack.
    pub fn write_pairs(
        &self,
        pairs: &[Pair],
        output: &Output,
        name: &str,
        out: impl Write + Send,
    ) -> Result<()> {
        let is_outside = |pair: &&Pair| {
            pair.left as usize >= self.ids[0].rows || pair.right as usize >= Side::Right.of(&self.ids).rows
        };
        if let Some(pair) = pairs.iter().find(is_outside) {
            return Err(Error::input(format!(
                "{pair:?} has a row that the tables lack; give pairs of this job"
            )));
        }
        let output = Output {
            clusters: false,
            dedupe: false,
            max_cluster: None,
            entities: None,
            arranged: Default::default(),
            ..output.clone()
        };
        let writing = Writing::new(self, &output)?;
        // Only a witness needs the searches; scores do not.
        let tested: Vec<RowPair> = pairs
            .iter()
            .filter(|_| output.witness)
            .map(|&pair| self.engine.encoded.encoded_pair(pair))
            .collect();
        self.engine.inspecting(&tested, |prepared| {
            writing.to_file(prepared, name, Box::new(out), |consume| consume(Records::Pairs(pairs)))
        })
    }

    /// Runs the job and passes its result to `sink`, from several threads, starting with an empty batch.
    #[cfg(feature = "arrow")]
    #[doc(hidden)]
    pub fn write_batches(
        &self,
        output: &Output,
        sink: impl Fn(arrow_array::RecordBatch) -> Result<()> + Sync,
    ) -> Result<Stats> {
        Writing::run(self, output, |writing, run, produce| writing.to_batches(run.prepared, &sink, produce))
    }

    /// The plan, with estimates of its work and its output. A large job takes a small part of its running time to explain.
    #[doc = example!(r#"println!("{}", blocker.explain()?);"#)]
    /// # Errors
    /// As [`Self::run`], since it runs a part of the job.
    pub fn explain(&self) -> Result<Explanation> {
        self.engine.install(|| self.explainer().explain(&self.advice))
    }

    /// Says why the rows with these ids do or do not pair.
    #[doc = example!(r#"assert!(!blocker.explain_pair("a", "c")?.candidate);"#)]
    /// # Errors
    /// If a table has no row with its id.
    pub fn explain_pair(&self, left_id: &str, right_id: &str) -> Result<PairExplanation> {
        self.explainer().pair(self.pair_of(left_id, right_id)?, [left_id, right_id])
    }

    /// As [`Self::explain_pair`], and says what the result of `output` does with the two rows. If they share a cluster and are
    /// no pair, it shows the chain between them. That takes a run, which a long job only gets if `output` has clusters.
    #[doc = example!(r#"println!("{}", blocker.explain_pair_in("a", "c", &Output::default())?);"#)]
    /// # Errors
    /// As [`Self::explain_pair`] and [`Self::write`].
    pub fn explain_pair_in(&self, left_id: &str, right_id: &str, output: &Output) -> Result<PairExplanation> {
        let pair = self.pair_of(left_id, right_id)?;
        let resolving = Resolving::new(self, output)?;
        let explanation = self.explainer().pair(pair, [left_id, right_id])?;
        let label = resolving.label(pair);
        let planned = &self.engine.planned;
        let is_short = planned.search_cost() + planned.join_cost() < SHORT_RUN.0
            && self.engine.expected_pairs < SHORT_RUN.1;
        let together = match resolving.shape {
            Shape::Clusters(joining) | Shape::Deduplicated(joining) => {
                Some(resolving.together(pair, joining)?)
            }
            _ if explanation.candidate || output.changes_pairs() => None,
            _ if is_short => Some(resolving.together(pair, Joining::default())?),
            _ => Some(Together::Unknown),
        };
        Ok(explanation.in_result(label, together))
    }

    fn pair_of(&self, left_id: &str, right_id: &str) -> Result<Pair> {
        let row = |side: Side, id: &str| {
            let ids = side.of(&self.ids);
            (0..ids.rows as u32).find(|&row| ids.get(row) == id).ok_or_else(|| {
                let table = side.of(&self.tables).name();
                Error::input(format!("{table} has no row with the id {}; give the left id first", quoted(id)))
            })
        };
        Ok(Pair { left: row(Side::Left, left_id)?, right: row(Side::Right, right_id)? })
    }

    /// Runs the job and scores it against known matches, as a whole and rule by rule.
    #[doc = example!("assert_eq!(blocker.evaluate(&truth)?.recall, 1.0);")]
    /// # Errors
    /// As [`Self::run`], and if no match has two known ids.
    pub fn evaluate(&self, truth: &Truth) -> Result<Evaluation> {
        self.evaluate_in(truth, &Output::default())
    }

    /// As [`Self::evaluate`], but it scores the result that `output` asks for. Every two rows of a cluster count as a pair.
    #[doc = example!(
        "let mut output = Output::default();",
        "output.clusters = true;",
        "assert_eq!(blocker.evaluate_in(&truth, &output)?.f1, 1.0);",
    )]
    /// # Errors
    /// As [`Self::evaluate`] and [`Self::write`].
    pub fn evaluate_in(&self, truth: &Truth, output: &Output) -> Result<Evaluation> {
        let mut notes = Vec::new();
        let matches = truth.rows(&self.ids, &mut notes)?;
        Ok(self.observe(&matches, notes, output, &|_| Ok(()))?.0)
    }

    /// Scores a result and returns any clusters, and passes the rules' own pairs to `observe`. `notes` are about the matches.
    pub(crate) fn observe(
        &self,
        matches: &[Pair],
        notes: Vec<String>,
        output: &Output,
        observe: Emit,
    ) -> Result<(Evaluation, Option<Clustering>)> {
        let resolving = Resolving::new(self, output)?;
        if !output.changes_pairs() {
            return Ok((
                Evaluation::of_run(&self.engine.start()?, &self.rules, matches, notes, observe)?,
                None,
            ));
        }
        let (mut evaluation, clusters) = resolving.evaluate(matches, observe)?;
        evaluation.notes.splice(0..0, notes);
        Ok((evaluation, clusters))
    }

    pub(crate) fn explainer(&self) -> Explainer<'_> {
        Explainer::new(&self.engine, &self.rules)
    }
}
