//! A finished answer: the clusters of one table, or the links between two, under rules that are learnt or given.

mod summary;

use std::io::Write;
use std::sync::Arc;

use serde::Deserialize;
use summary::Summary;

use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, Side};
use crate::base::message::{json, quoted};
use crate::base::option::{IGNORE, MATCHES, ON, PROBABILITY, RULES};
use crate::blocker::Writing;
use crate::engine::Options;
use crate::evaluate::Truth;
use crate::learn::{Labeller, Settled};
use crate::model::{Decision, Lesson, probability};
use crate::output::Output;
use crate::resolve::{Clustering, Link, Records, Unmatched, Verdicts};
use crate::rules::Rules;
use crate::table::Table;

/// How many partners a row has, between two tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Matches {
    /// Each row has one partner at most.
    OneToOne,
    /// A left row has one at most, and a right row may have many.
    ManyToOne,
    /// A left row may have many, and a right row has one at most.
    OneToMany,
    /// Any row may have many.
    ManyToMany,
}

/// How an [`Answer`] is to be reached. Start from [`Matching::default`], which learns all from the tables.
#[derive(Clone, Debug, Default, clap::Args, Deserialize)]
#[command(about = None, long_about = None)]
#[serde(default)]
#[non_exhaustive]
pub struct Matching {
    /// Use these rules, and learn none.
    #[arg(skip)]
    #[serde(skip)]
    pub rules: Option<Rules>,
    /// Answers to learn from too, and to obey.
    #[arg(skip)]
    #[serde(skip)]
    pub labels: Option<Truth>,
    /// Compare only these columns. `a=b` pairs a left column with a right one.
    #[arg(long, value_name = "COL,...", value_delimiter = ',')]
    pub on: Vec<String>,
    /// Leave these columns out.
    #[arg(long, value_name = "COL,...", value_delimiter = ',')]
    pub ignore: Vec<String>,
    /// The least probability of a match. Over 0.5 is stricter than the default, and under it looser.
    #[arg(long, value_name = "P")]
    pub probability: Option<f64>,
    /// How many partners a row has, between two tables. By default it is inferred.
    #[arg(skip)]
    pub matches: Option<Matches>,
}

/// The entities of one table, or the links between two. It prints as a summary.
pub struct Answer {
    tables: Vec<Table>,
    decision: Decision,
    result: Found,
    summary: Summary,
    notes: Vec<String>,
}

enum Found {
    Clusters(Clustering),
    /// By left row, and then from best to worst. Each has its probability, if the rules have a sum.
    Links(Vec<(Pair, Option<f64>)>),
}

impl Matches {
    fn has_one_partner(self) -> [bool; 2] {
        [matches!(self, Self::OneToOne | Self::ManyToOne), matches!(self, Self::OneToOne | Self::OneToMany)]
    }
}

impl Matching {
    /// The bits that [`Self::probability`] adds to a threshold.
    fn strictness(&self) -> Result<f64> {
        match self.probability {
            None => Ok(0.0),
            Some(least) if least > 0.0 && least < 1.0 => Ok(libm::log2(least / (1.0 - least))),
            Some(least) => {
                Err(Error::input(format!("{PROBABILITY} is {least}; give one between 0 and 1, such as 0.9")))
            }
        }
    }

    fn lesson<'a>(
        &self,
        tables: &'a [Table],
        ids: &[crate::table::Ids],
        options: &'a Options,
        notes: &mut Vec<String>,
    ) -> Result<Lesson<'a>> {
        let penalties = self.matches.map(|matches| {
            matches.has_one_partner().map(|has_one| if has_one { f64::INFINITY } else { 0.0 })
        });
        Ok(Lesson { penalties, ..Lesson::new(tables, ids, (&self.on, &self.ignore), options, notes)? })
    }

    /// Asks about the pairs that an answer with these settings would learn most from.
    #[doc(hidden)]
    pub fn labeller(
        &self,
        left: Table,
        right: Option<Table>,
        labels: &std::path::Path,
        options: &Options,
    ) -> Result<Labeller> {
        Labeller::with(left, right, labels, options, &|tables, ids, options, notes| {
            self.lesson(tables, ids, options, notes)
        })
    }
}

impl Answer {
    /// Finds the rows of a table that are one entity.
    #[doc = example!(
        "let answer = Answer::dedupe(people, &Matching::default(), &options)?;",
        r#"println!("{answer}");"#,
    )]
    /// # Errors
    /// As [`Blocker::new`](crate::Blocker::new), and if a setting is out of range or labels contradict each other.
    pub fn dedupe(table: Table, matching: &Matching, options: &Options) -> Result<Self> {
        if matching.matches.is_some() {
            return Err(Error::input(format!("{MATCHES} is for linking two tables; leave it out")));
        }
        Self::new(vec![table], matching, options)
    }

    /// Finds each left row's partners in the right table.
    #[doc = example!("let answer = Answer::link(people.clone(), people, &Matching::default(), &options)?;")]
    /// # Errors
    /// As [`Self::dedupe`].
    pub fn link(left: Table, right: Table, matching: &Matching, options: &Options) -> Result<Self> {
        Self::new(vec![left, right], matching, options)
    }

    fn new(tables: Vec<Table>, matching: &Matching, options: &Options) -> Result<Self> {
        let (mut answer, pool) = options
            .install(|| Self::find(tables, matching, &Options { threads: None, ..options.clone() }))?;
        answer.decision.blocker.engine.pool = pool;
        Ok(answer)
    }

    fn find(tables: Vec<Table>, matching: &Matching, options: &Options) -> Result<Self> {
        let strictness = matching.strictness()?;
        if matching.rules.is_some() && matching.on.len() + matching.ignore.len() > 0 {
            return Err(Error::input(format!("{RULES} says what is compared; leave out {ON} and {IGNORE}")));
        }
        let mut notes = Vec::new();
        let ids = crate::learn::ids(&tables, options, &mut notes)?;
        let labels = matching
            .labels
            .as_ref()
            .map(|truth| truth.labels(&ids, &mut notes))
            .transpose()?
            .unwrap_or_default();
        let labels = Vec::from_iter(labels.into_iter().filter_map(|(pair, label)| Some((pair, label?))));
        let settled = match &matching.rules {
            None => {
                Settled::learn(&matching.lesson(&tables, &ids, options, &mut notes)?, &labels, strictness)?
            }
            Some(rules) => {
                let lesson =
                    Lesson { tables: &tables, options, usable: Vec::new(), on: Vec::new(), penalties: None };
                let mut decision = Decision::of_rules(rules.clone(), &lesson)?;
                if matching.probability.is_some() && !decision.has_sums {
                    return Err(Error::input(format!(
                        "{PROBABILITY} needs rules with a sum of evidence; leave it out"
                    )));
                }
                decision
                    .edges
                    .retain(|edge| matching.probability.is_none_or(|least| probability(edge.sum) >= least));
                notes.extend(
                    rules.notes().iter().chain(decision.blocker.notes()).cloned().chain(rules.cluster_note()),
                );
                Settled {
                    compared: rules.columns().unwrap_or_default(),
                    decision,
                    is_learnt: false,
                    doubt: None,
                }
            }
        };
        let decision = &settled.decision;
        let encoded = &decision.blocker.engine.encoded;
        let result = match tables.len() {
            1 => Found::Clusters(Verdicts(&labels).cluster(
                encoded,
                decision.edges.iter().map(|edge| edge.pair()),
                |row| quoted(&ids[0].get(row)),
            )?),
            _ => {
                let pairs = decision
                    .edges
                    .iter()
                    .map(|edge| (edge.pair(), decision.has_sums.then(|| probability(edge.sum))));
                let has_one_partner =
                    matching.matches.map_or(decision.is_best_only, Matches::has_one_partner);
                let mut links = Verdicts(&labels).link(encoded, pairs, Some(1.0), has_one_partner);
                links.sort_by_key(|link| link.0.left);
                Found::Links(links)
            }
        };
        let summary = Summary::new(&tables, &settled, &result, labels.len());
        notes.extend(summary.warning());
        Ok(Self { tables, decision: settled.decision, result, summary, notes: crate::learn::distinct(notes) })
    }

    /// The rules that give this answer. Printed, they are a rule file.
    #[doc = example!(
        "let answer = Answer::dedupe(people, &Matching::default(), &options)?;",
        r#"std::fs::write(folder.path().join("people.rules"), answer.rules().to_string())?;"#,
    )]
    pub fn rules(&self) -> &Rules {
        &self.decision.rules
    }

    /// What a user should know, such as columns that are left out.
    #[doc = example!(
        "let answer = Answer::dedupe(people, &Matching::default(), &options)?;",
        r#"answer.notes().iter().for_each(|note| eprintln!("warning: {note}"));"#,
    )]
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The linked rows, by left row. In one table, each later row of a cluster is paired with its first.
    #[doc = example!(
        "let answer = Answer::link(people.clone(), people, &Matching::default(), &options)?;",
        "assert!(answer.pairs().contains(&Pair { left: 2, right: 2 }));",
    )]
    pub fn pairs(&self) -> Vec<Pair> {
        match &self.result {
            Found::Links(links) => links.iter().map(|link| link.0).collect(),
            Found::Clusters(clustering) => {
                let pairs = clustering.labels.iter().zip(0..).map(|(&left, right)| Pair { left, right });
                let mut pairs = Vec::from_iter(pairs.filter(|pair| pair.left != pair.right));
                pairs.sort_unstable();
                pairs
            }
        }
    }

    /// The figures of the summary, for programs.
    #[doc = example!(r#"println!("{}", Answer::dedupe(people, &Matching::default(), &options)?.to_json());"#)]
    pub fn to_json(&self) -> String {
        json(&self.summary)
    }

    /// Writes the table with one row for each entity, or with [`Output::clusters`] each row's cluster. For two tables it writes
    /// each left row with its partners. Of `output` it also takes the format and any columns to show; by default a table and
    /// links have all. `name` stands for `out` in messages.
    #[doc = example!(
        "let answer = Answer::dedupe(people, &Matching::default(), &options)?;",
        r#"answer.write(&Output::default(), "standard output", std::io::stdout())?;"#,
    )]
    /// # Errors
    /// If the format cannot hold the result, or `out` cannot be written.
    pub fn write(&self, output: &Output, name: &str, out: impl Write + Send) -> Result<()> {
        let output = self.output(output)?;
        let blocker = &self.decision.blocker;
        let writing = Writing::new(blocker, &output)?;
        blocker.engine.inspecting(&[], |prepared| {
            writing.to_file(prepared, name, Box::new(out), |consume| self.records(&output, consume))
        })
    }

    /// Passes what [`Self::write`] would write to `sink`, starting with an empty batch.
    #[cfg(feature = "arrow")]
    #[doc(hidden)]
    pub fn write_batches(
        &self,
        output: &Output,
        sink: impl Fn(arrow_array::RecordBatch) -> Result<()> + Sync,
    ) -> Result<()> {
        let output = self.output(output)?;
        let blocker = &self.decision.blocker;
        let writing = Writing::new(blocker, &output)?;
        blocker.engine.inspecting(&[], |prepared| {
            writing.to_batches(prepared, &sink, |consume| self.records(&output, consume))
        })
    }

    /// The settings that write this answer, given those that were asked for.
    fn output(&self, asked: &Output) -> Result<Output> {
        let mut output = Output {
            format: asked.format,
            defuse_formulas: asked.defuse_formulas,
            typed_ids: asked.typed_ids,
            columns: asked.columns.clone(),
            ..Output::default()
        };
        match &self.result {
            Found::Clusters(_) if asked.clusters => output.clusters = true,
            Found::Clusters(_) => output.dedupe = true,
            Found::Links(links) => {
                output.unmatched = Some(Unmatched::Left);
                output.probabilities =
                    Some(Arc::new(links.iter().filter_map(|link| Some((link.0, link.1?))).collect()));
            }
        }
        if output.columns.is_empty() && !output.clusters {
            output.show_columns(&self.tables[0], self.tables.get(1), None)?;
        }
        Ok(output)
    }

    fn records(&self, output: &Output, consume: crate::resolve::Consumer) -> Result<()> {
        match &self.result {
            Found::Clusters(clustering) if output.clusters => {
                consume(Records::Members(&clustering.clone().members(true)))
            }
            Found::Clusters(clustering) => consume(Records::Members(&clustering.first_members())),
            Found::Links(links) => {
                let mut links = links.iter().map(|link| link.0).peekable();
                let mut records = Vec::new();
                for row in 0..self.tables[0].rows() as u32 {
                    records.extend(
                        links
                            .peek()
                            .is_none_or(|next| next.left != row)
                            .then_some(Link::Unmatched(Side::Left, row)),
                    );
                    records.extend(
                        std::iter::from_fn(|| links.next_if(|next| next.left == row)).map(Link::Pair),
                    );
                }
                consume(Records::Links(&records))
            }
        }
    }
}

impl std::fmt::Display for Answer {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.summary.fmt(f)
    }
}
