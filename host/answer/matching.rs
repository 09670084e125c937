//! The settings of an answer.

use serde::Deserialize;

use super::Basis;
use crate::base::error::{Error, Result};
use crate::base::option::{ASSIGNMENT, CLUSTERS, IGNORE, MATCHES, ON, PROBABILITY, RULES, WITNESS};
use crate::engine::Options;
use crate::learn::{Labeller, Settled};
use crate::model::{Excerpt, Lesson, RowSearch};
use crate::output::Output;
use crate::resolution::Resolution;
use crate::resolve::Assignment;
use crate::rules::Rules;
use crate::table::{Ids, Table};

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

/// How an [`Answer`](crate::Answer) is to be reached. Start from [`Matching::default`], which learns all from the tables.
#[derive(Clone, Debug, Default, clap::Args, Deserialize)]
#[command(about = None, long_about = None)]
#[serde(default)]
#[non_exhaustive]
pub struct Matching {
    /// Use these rules, and learn none.
    #[arg(skip)]
    #[serde(skip)]
    pub rules: Option<Rules>,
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
    /// Constraints, the row that is kept, and labels, which are learnt from as well as obeyed.
    #[command(flatten)]
    #[serde(skip)]
    pub resolution: Resolution,
}

impl Matches {
    fn has_one_partner(self) -> [bool; 2] {
        [matches!(self, Self::OneToOne | Self::ManyToOne), matches!(self, Self::OneToOne | Self::OneToMany)]
    }
}

impl Matching {
    /// Whether these settings suit each other, so many tables, and what is to be written. A front end asks before it reads any table.
    #[doc(hidden)]
    pub fn check(&self, tables: usize, output: &Output) -> Result<()> {
        self.strictness()?;
        let resolution = &self.resolution;
        let misplaced = match tables {
            1 => self.matches.map(|_| MATCHES).or(resolution.for_partners()),
            _ => resolution
                .for_clusters()
                .or(output.clusters.then_some(CLUSTERS))
                .or(output.witness.then_some(WITNESS)),
        };
        let is_optimal = resolution.assignment == Assignment::Optimal;
        Err(Error::input(match misplaced {
            Some(option) if tables == 1 => format!("{option} is for linking two tables; leave it out"),
            Some(option) => format!("{option} is for the clusters of one table; leave it out"),
            None if self.rules.is_some() && self.on.len() + self.ignore.len() > 0 => {
                format!("{RULES} says what is compared; leave out {ON} and {IGNORE}")
            }
            None if is_optimal && self.matches.is_some_and(|matches| matches != Matches::OneToOne) => {
                format!("{} gives each row one partner; leave out {MATCHES}", ASSIGNMENT.choice("optimal"))
            }
            None if tables == 1 => {
                return Output { dedupe: !output.clusters, ..output.clone() }.check(resolution);
            }
            None => return Ok(()),
        }))
    }

    /// For each side, whether a row has one partner at most, if the settings say.
    #[doc(hidden)]
    pub fn has_one_partner(&self) -> Option<[bool; 2]> {
        let is_optimal = self.resolution.assignment == Assignment::Optimal;
        self.matches.or(is_optimal.then_some(Matches::OneToOne)).map(Matches::has_one_partner)
    }

    /// The bits that [`Self::probability`] adds to a threshold.
    pub(super) fn strictness(&self) -> Result<f64> {
        match self.probability {
            None => Ok(0.0),
            Some(least) if least > 0.0 && least < 1.0 => Ok(libm::log2(least / (1.0 - least))),
            Some(least) => {
                Err(Error::input(format!("{PROBABILITY} is {least}; give one between 0 and 1, such as 0.9")))
            }
        }
    }

    pub(super) fn lesson<'a>(
        &self,
        tables: &'a [Table],
        ids: &[Ids],
        options: &'a Options,
        notes: &mut Vec<String>,
    ) -> Result<Lesson<'a>> {
        let penalties = self.matches.map(|matches| {
            matches.has_one_partner().map(|has_one| if has_one { f64::INFINITY } else { 0.0 })
        });
        let keeps_rivals = self.resolution.assignment == Assignment::Optimal;
        Ok(Lesson {
            penalties,
            keeps_rivals,
            ..Lesson::new(tables, ids, (&self.on, &self.ignore), options, notes)?
        })
    }

    /// The search for the neighbours that an [`Excerpt`] needs. `tables` have its drawn rows.
    #[doc(hidden)]
    pub fn row_search(
        &self,
        tables: &[Table],
        excerpt: &Excerpt,
        options: &Options,
    ) -> Result<Option<RowSearch>> {
        let ids = crate::learn::ids(tables, options, &mut Vec::new())?;
        RowSearch::new(&Lesson {
            excerpt: Some(excerpt),
            ..self.lesson(tables, &ids, options, &mut Vec::new())?
        })
    }

    /// Only learns the rules of an answer, from whole tables or from an excerpt.
    #[doc(hidden)]
    pub fn learn(
        &self,
        tables: &[Table],
        excerpt: Option<&Excerpt>,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<(Rules, Basis)> {
        let ids = crate::learn::ids(tables, options, notes)?;
        let verdicts =
            self.resolution.labels.as_ref().map(|labels| labels.verdicts(&ids, notes)).transpose()?;
        let lesson = Lesson { excerpt, ..self.lesson(tables, &ids, options, notes)? };
        let settled = Settled::learn(&lesson, &verdicts.unwrap_or_default().labelled, self.strictness()?)?;
        let basis = Basis::new(&settled);
        Ok((settled.decision.rules, basis))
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
