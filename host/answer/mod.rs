//! A finished answer: the clusters of one table, or the links between two, under rules that are learnt or given.

mod matching;
mod summary;
mod write;

use foldhash::HashMap;
pub use matching::{Matches, Matching};
pub use summary::{Basis, Figures, Summary};

use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, RuleId};
use crate::base::message::json;
use crate::base::option::{MATCHES, PROBABILITY};
use crate::base::parallel::{self, lock};
use crate::engine::Options;
use crate::exec::Emit;
use crate::learn::Settled;
use crate::model::{Decision, Lesson, probability};
use crate::output::Output;
use crate::resolution::{Arranged, Keep, Resolution, namer};
use crate::resolve::{Clustering, Contest, Joining, Listing, Records, Resolver, Stack, Supply};
use crate::rules::Rules;
use crate::table::Table;

pub const NEEDS_SUM: &str = "needs rules with a sum of evidence; leave it out";

/// The entities of one table, or the links between two. It prints as a summary.
pub struct Answer {
    tables: Vec<Table>,
    decision: Decision,
    resolution: Resolution,
    resolver: Resolver,
    result: Found,
    summary: Summary,
    notes: Vec<String>,
}

enum Found {
    Clusters(Clustering),
    /// By left row, and then from best to worst.
    Links(Vec<Pair>, Option<Contest>),
}

impl Answer {
    /// Finds the rows of a table that are one entity.
    #[doc = example!(
        "let answer = Answer::dedupe(people, &Matching::default(), &options)?;",
        r#"println!("{answer}");"#,
    )]
    /// # Errors
    /// As [`Blocker::new`](crate::Blocker::new), and if a setting is out of range, or labels contradict each other or a constraint.
    pub fn dedupe(table: Table, matching: &Matching, options: &Options) -> Result<Self> {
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
        matching.check(tables.len(), &Output::default())?;
        let mut notes = Vec::new();
        let ids = crate::learn::ids(&tables, options, &mut notes)?;
        let keep = if tables.len() == 1 { Keep::Commonest } else { Keep::First };
        let resolver = Arranged::new(&matching.resolution, &keep, &tables, options)?
            .resolver(&ids, options, &mut notes)?;
        let name = namer(&ids);
        let verdicts = &resolver.verdicts;
        let stated = matching.has_one_partner();
        match tables.len() {
            1 => Joining::default().check(&resolver, Stack::of(&ids), &name),
            _ => verdicts.check_partners(
                Stack::of(&ids),
                stated.unwrap_or_default(),
                &MATCHES.to_string(),
                &name,
            ),
        }?;
        let settled = match &matching.rules {
            None => {
                let lesson = matching.lesson(&tables, &ids, options, &mut notes)?;
                Settled::learn(&lesson, &verdicts.labelled, matching.strictness()?)
            }
            Some(rules) => of_rules(rules, matching.probability, &tables, options, &mut notes),
        }?;
        let has_one_partner = stated.unwrap_or(settled.decision.is_best_only);
        let result = supplying(&settled.decision, false, |supply| match tables.len() {
            1 => Joining::default().run(&resolver, supply, &name).map(Found::Clusters),
            _ => links(&resolver, supply, has_one_partner),
        })?;
        let contest = if let Found::Links(_, contest) = &result { contest.clone() } else { None };
        let remarks = contest
            .iter()
            .flat_map(|contest| contest.remarks(resolver.partners(has_one_partner), &name))
            .collect();
        let figures = Figures::new(&tables, &result, verdicts.labelled.len());
        let summary = Summary::new(Basis::new(&settled), figures, contest, remarks);
        notes.extend(settled.decision.notes.iter().cloned().chain(summary.warning()));
        Ok(Self {
            tables,
            decision: settled.decision,
            resolution: matching.resolution.clone(),
            resolver,
            result,
            summary,
            notes: crate::learn::distinct(notes),
        })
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
            Found::Links(links, _) => links.clone(),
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
}

/// Runs rules that were given, and keeps the pairs that have the `least` probability.
fn of_rules(
    rules: &Rules,
    least: Option<f64>,
    tables: &[Table],
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Settled> {
    let lesson = Lesson {
        tables,
        options,
        usable: Vec::new(),
        on: Vec::new(),
        penalties: None,
        keeps_rivals: false,
        excerpt: None,
    };
    let mut decision = Decision::of_rules(rules.clone(), &lesson)?;
    if least.is_some() && decision.sum.is_none() {
        return Err(Error::input(format!("{PROBABILITY} {NEEDS_SUM}")));
    }
    decision.edges.retain(|edge| least.is_none_or(|least| probability(edge.sum) >= least));
    notes.extend(rules.notes().iter().chain(decision.blocker.notes()).cloned().chain(rules.cluster_note()));
    Ok(Settled { compared: rules.columns().unwrap_or_default(), decision, is_learnt: false, doubt: None })
}

/// Calls `work` with a decision's pairs, on its threads. They are scored by the rules' own score, or else by their first sum.
fn supplying<T: Send>(
    decision: &Decision,
    names_rules: bool,
    work: impl FnOnce(&Supply) -> Result<T> + Send,
) -> Result<T> {
    let Decision { blocker, edges, first_rules, rivals, .. } = decision;
    let giver = |emit: Emit| {
        parallel::try_each(edges.chunks(1 << 12), |edges| {
            emit(&Vec::from_iter(edges.iter().map(|edge| edge.pair())))
        })
    };
    let rules = first_rules.as_ref().filter(|_| names_rules).map(|rules| {
        let one_table = blocker.engine.encoded.one_table;
        let pairs = edges.iter().map(|edge| if one_table { edge.pair().ordered() } else { edge.pair() });
        HashMap::from_iter(pairs.zip(rules.iter().map(|&rule| RuleId::new(rule.into()))))
    });
    blocker.engine.inspecting(&[], |prepared| {
        let mut supply = Supply::given(prepared, &blocker.engine.options.progress, &giver);
        supply.score = supply.score.or(decision.sum);
        supply.shift = decision.shift as f64 / 1e6;
        supply.rules = rules.as_ref();
        supply.rivals = rivals;
        blocker.engine.install(|| work(&supply))
    })
}

fn links(resolver: &Resolver, supply: &Supply, has_one_partner: [bool; 2]) -> Result<Found> {
    let links = std::sync::Mutex::new(Vec::new());
    // Pairs that have no score come in any order, unless they are sorted.
    let listing = Listing { sorted: supply.score.is_none(), has_one_partner, unmatched: None };
    let (_, contest) = listing.run(resolver, supply, &|records| {
        if let Records::Pairs(pairs) = records {
            lock(&links).extend_from_slice(pairs);
        }
        Ok(())
    })?;
    let mut links = std::mem::take(&mut *lock(&links));
    links.sort_by_key(|link| link.left);
    Ok(Found::Links(links, contest))
}

impl std::fmt::Display for Answer {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.summary.fmt(f)
    }
}
