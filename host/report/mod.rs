//! Self-contained web pages: one about a job's rules, and in `review` one about a finished answer.

mod html;
mod review;

use std::collections::BTreeMap;
use std::fmt;

use html::{element, table};
pub use review::Review;

use crate::base::error::Result;
use crate::base::ids::{Pair, Side};
use crate::base::message::grouped;
use crate::base::strings::Strings;
use crate::blocker::Blocker;
use crate::engine::Options;
use crate::evaluate::{Evaluation, Truth};
use crate::explain::{Explanation, core_time};
use crate::learn::Learnt;
use crate::output::Output;
use crate::resolve::Joiner;
use crate::rules::Rules;
use crate::table::Table;

const EXAMPLES: usize = 10;
const CELL_CHARACTERS: usize = 200;

/// A job's recall against its pairs, each rule's share and cost, its largest blocks, its clusters, and some pairs that it
/// finds and misses; or the page of an [`Answer`](crate::Answer). It prints as HTML.
#[derive(Clone, Debug)]
pub struct Report(String);

/// What one run of a job has shown. A front end prints the evaluation, and hands the same run to the page.
pub struct Observed {
    /// The scores of the rules. With no known matches, only their pairs are counted.
    pub evaluation: Evaluation,
    matches: Vec<Pair>,
    cluster_sizes: Vec<u64>,
    /// Some of the pairs.
    sample: Vec<Pair>,
}

impl Observed {
    /// Runs the job once, and both scores and clusters the result that `output` asks for.
    pub fn new(blocker: &Blocker, truth: Option<&Truth>, output: &Output) -> Result<Self> {
        let mut notes = Vec::new();
        let matches =
            truth.map(|truth| truth.rows(&blocker.ids, &mut notes)).transpose()?.unwrap_or_default();
        let encoded = &blocker.engine.encoded;
        let joiner = Joiner::new(encoded);
        let (evaluation, clusters) = blocker.observe(&matches, notes, output, &|pairs| joiner.add(pairs))?;
        let clustering = joiner.finish(&|_| String::new());
        let sample = clustering.sample.iter().map(|&pair| encoded.table_pair(pair)).collect();
        Ok(Self {
            evaluation,
            matches,
            cluster_sizes: clusters.unwrap_or(clustering).cluster_sizes().collect(),
            sample,
        })
    }
}

impl Report {
    /// Runs the job. If its rules were `learnt`, the curve is that of the search, and else that of adding the rules in turn.
    #[doc = example!("let html = Report::new(&rules, (people, None), Some(&truth), None, &options)?.to_string();")]
    /// # Errors
    /// As [`Blocker::new`] and [`Blocker::evaluate`].
    pub fn new(
        rules: &Rules,
        (left, right): (Table, Option<Table>),
        truth: Option<&Truth>,
        learnt: Option<&Learnt>,
        options: &Options,
    ) -> Result<Self> {
        let blocker = Blocker::new(rules, left.clone(), right.clone(), options)?;
        Self::of_run(
            &blocker,
            &(left, right),
            &Observed::new(&blocker, truth, &Output::default())?,
            &blocker.explain()?,
            learnt,
        )
    }

    /// The page of a job that has been run and explained. The tables give the cells of its example pairs.
    #[doc(hidden)]
    pub fn of_run(
        blocker: &Blocker,
        (left, right): &(Table, Option<Table>),
        Observed { evaluation, matches, cluster_sizes, sample }: &Observed,
        explanation: &Explanation,
        learnt: Option<&Learnt>,
    ) -> Result<Self> {
        let tables = Vec::from_iter([left].into_iter().chain(right).cloned());
        let names = Vec::from_iter(
            tables.iter().map(|table| format!("{} ({} rows)", table.name(), grouped(table.rows() as u64))),
        );
        let mut page = html::head("HyperBlocker report", "", "")
            + &element("p", &format!("{}: {} pairs.", names.join(" and "), grouped(evaluation.pairs)));
        page.extend(learnt.map(|learnt| element("p", &learnt.summary())));
        if !matches.is_empty() {
            let found = grouped(evaluation.found);
            let matches = grouped(evaluation.matches);
            let recall = 100.0 * evaluation.recall;
            page +=
                &element("p", &format!("They hold {found} of the {matches} known matches, or {recall:.2}%."));
        }
        page += &(element("h2", "Recall against pairs") + &curve(evaluation, learnt));
        page += &(element("h2", "Rules")
            + &element("pre", &blocker.rules.to_string())
            + &shares(evaluation, explanation));
        page.extend(explanation.advice.iter().map(|advice| element("p", advice)));
        page += &(element("h2", "Largest blocks")
            + &blocks(explanation)
            + &element("h2", "Cluster sizes")
            + &clusters(cluster_sizes));
        let examples = Examples::new(blocker, &tables)?;
        let found = Vec::from_iter(
            matches.iter().copied().filter(|pair| evaluation.missed.binary_search(pair).is_err()),
        );
        page += &match matches.is_empty() {
            false => {
                element("h2", "Some matches that are found")
                    + &examples.of(&found)
                    + &element("h2", "Some matches that are missed")
                    + &examples.of(&evaluation.missed)
            }
            true => element("h2", "Some pairs") + &examples.of(sample),
        };
        Ok(Self(page))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}</html>", self.0)
    }
}

fn curve(evaluation: &Evaluation, learnt: Option<&Learnt>) -> String {
    let searched = learnt
        .iter()
        .flat_map(|learnt| &learnt.curve)
        .filter_map(|point| Some((point.estimated_pairs, point.recall?, format!("{} rules", point.rules))));
    let searched = Vec::from_iter(searched);
    let mut so_far = (0, 0);
    let added = evaluation.rules.iter().map(|rule| {
        so_far = (so_far.0 + rule.first_pairs, so_far.1 + rule.first_found);
        (so_far.0, so_far.1 as f64 / evaluation.matches as f64, format!("up to {}", rule.name))
    });
    match (searched.is_empty(), evaluation.matches) {
        (false, _) => {
            element(
                "p",
                "The rules that the search tried, with estimated pairs and their recall on the matches that were held out.",
            ) + &html::curve(&searched)
        }
        (true, 0) => element("p", "Recall needs known matches."),
        (true, _) => element("p", "Each point adds the next rule.") + &html::curve(&Vec::from_iter(added)),
    }
}

fn percent(part: u64, whole: u64) -> String {
    if whole == 0 { String::new() } else { format!("{:.1}%", 100.0 * part as f64 / whole as f64) }
}

fn shares(evaluation: &Evaluation, explanation: &Explanation) -> String {
    let rows = evaluation.rules.iter().zip(&explanation.rules).map(|(rule, estimate)| {
        let [recall, alone] = [rule.found, rule.found_alone].map(|found| percent(found, evaluation.matches));
        let comparisons = grouped(estimate.estimated_comparisons);
        let time = core_time(estimate.estimated_core_seconds);
        vec![
            rule.name.clone(),
            grouped(rule.pairs),
            percent(rule.pairs, evaluation.pairs),
            recall,
            alone,
            comparisons,
            time,
        ]
    });
    table(
        "rules",
        &[
            "rule",
            "pairs",
            "of all pairs",
            "recall",
            "found by it alone",
            "comparisons",
            "estimated time of one core",
        ],
        1,
        rows,
    )
}

fn blocks(explanation: &Explanation) -> String {
    let rows = explanation.branches.iter().flat_map(|branch| {
        branch.largest_blocks.iter().map(|block| {
            let rows = Vec::from_iter(block.rows.iter().copied().map(grouped)).join(" × ");
            vec![branch.rules.join(", "), block.value.clone(), rows, grouped(block.pairs)]
        })
    });
    table("blocks", &["rules", "value", "rows", "pairs"], 2, rows)
}

/// Sizes from 3 on are put together by powers of two.
fn clusters(sizes: &[u64]) -> String {
    let mut classes = BTreeMap::<u64, Vec<u64>>::new();
    sizes.iter().for_each(|&size| classes.entry(size.next_power_of_two()).or_default().push(size));
    let rows = classes.values().map(|class| {
        let [least, most] =
            [class.iter().min(), class.iter().max()].map(|size| grouped(size.copied().unwrap_or(0)));
        let range = if least == most { least } else { format!("{least} to {most}") };
        vec![range, grouped(class.len() as u64), percent(class.iter().sum(), sizes.iter().sum())]
    });
    table("clusters", &["rows in a cluster", "clusters", "of all rows"], 0, rows)
}

/// Pairs with the cells that the rules read, one row above the other.
struct Examples<'a> {
    blocker: &'a Blocker,
    /// Each column's name, and its cells in each table that has it.
    columns: Vec<(String, Vec<Option<Strings>>)>,
}

impl<'a> Examples<'a> {
    fn new(blocker: &'a Blocker, tables: &[Table]) -> Result<Self> {
        let column = |name: String| {
            let cells = tables.iter().map(|table| {
                table.find(&name).ok().map(|at| table.column(at).map(|column| column.joined())).transpose()
            });
            cells.collect::<Result<_>>().map(|cells| (name.clone(), cells))
        };
        Ok(Self {
            blocker,
            columns: blocker.rules.columns().into_iter().flatten().map(column).collect::<Result<_>>()?,
        })
    }

    fn of(&self, pairs: &[Pair]) -> String {
        let row = |pair: &Pair, side: Side| {
            let id = if side == Side::Left {
                self.blocker.left_id(pair.left)
            } else {
                self.blocker.right_id(pair.right)
            };
            let cells = self.columns.iter().map(|(_, cells)| {
                side.of(cells).as_ref().map_or("", |cells| cells.get(pair.row(side) as usize))
            });
            let short = |cell: &str| {
                cell.char_indices()
                    .nth(CELL_CHARACTERS)
                    .map_or(cell.to_owned(), |(end, _)| format!("{}…", &cell[..end]))
            };
            [&*id].into_iter().chain(cells).map(short).collect()
        };
        let headers =
            Vec::from_iter(["id"].into_iter().chain(self.columns.iter().map(|(name, _)| &name[..])));
        let shown = pairs.iter().step_by(pairs.len().div_ceil(EXAMPLES).max(1));
        table("pairs", &headers, headers.len(), shown.flat_map(|pair| Side::BOTH.map(|side| row(pair, side))))
    }
}
