//! Writes an answer: as a table, and as a page to review.

use std::io::Write;
use std::sync::Arc;

use super::{Answer, Found, supplying};
use crate::base::error::Result;
use crate::base::ids::{Pair, Side};
use crate::blocker::Writing;
use crate::exec::{Inspector, Prepared};
use crate::model::probability;
use crate::output::{Output, Probabilities};
use crate::report::{Report, Review};
use crate::resolution::namer;
use crate::resolve::{
    Clustering, Joiner, Joining, Link, Preference, Records, Roster, Stack, Supply, Unmatched,
};

impl Answer {
    /// Writes the table with one row for each entity, or with [`Output::clusters`] each row's cluster. For two tables it writes
    /// each left row with its partners. Of `output` it also takes the format, [`Output::witness`] and any columns to show; by
    /// default a table and links have all. `name` stands for `out` in messages.
    #[doc = example!(
        "let answer = Answer::dedupe(people, &Matching::default(), &options)?;",
        r#"answer.write(&Output::default(), "standard output", std::io::stdout())?;"#,
    )]
    /// # Errors
    /// If settings of `output` conflict, the format cannot hold the result, or `out` cannot be written.
    pub fn write(&self, output: &Output, name: &str, out: impl Write + Send) -> Result<()> {
        self.deliver(output, |writing, prepared, records| {
            writing.to_file(prepared, name, Box::new(out), |consume| consume(records))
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
        self.deliver(output, |writing, prepared, records| {
            writing.to_batches(prepared, &sink, |consume| consume(records))
        })
    }

    /// A page for the person who must sign the answer off. It shows the evidence and the most doubtful matches, and saves that
    /// person's answers as a file of labels.
    #[doc = example!(
        "let answer = Answer::dedupe(people, &Matching::default(), &options)?;",
        r#"std::fs::write(folder.path().join("review.html"), answer.report()?.to_string())?;"#,
    )]
    /// # Errors
    /// If the run is cancelled, or a temporary file cannot be written.
    pub fn report(&self) -> Result<Report> {
        let ids = &self.decision.blocker.ids;
        supplying(&self.decision, true, |supply| {
            let (clustering, tied) = match &self.result {
                Found::Clusters(_) => (self.witnessed(supply)?, &[][..]),
                Found::Links(links, contest) => {
                    let joiner = Joiner::new(supply.encoded());
                    joiner.add_rows(links.iter().copied())?;
                    let joins = supply.joins(links, |pair| self.resolver.verdicts.of(pair).is_some());
                    let tied = contest.as_ref().map_or(&[][..], |contest| &contest.tied);
                    (Clustering { joins, ..joiner.finish(&namer(ids)) }, tied)
                }
            };
            let probabilities = match &self.result {
                Found::Clusters(_) => Vec::from_iter(
                    self.decision
                        .edges
                        .iter()
                        .map(|edge| (probability(edge.sum), supply.encoded().pair_weight(edge.pair()))),
                ),
                Found::Links(links, _) => self
                    .probabilities(links, supply)
                    .into_values()
                    .map(|probability| (probability, 1))
                    .collect(),
            };
            Review {
                summary: self.summary.findings(),
                notes: &self.notes,
                tables: &self.tables,
                ids,
                rules: &self.decision.rules,
                supply,
                sum: self.decision.sum,
                probabilities: &probabilities,
                members: &Roster::ordered(&clustering, &self.resolver.preference, Stack::of(ids)),
                clustering: &clustering,
                tied,
                verdicts: &self.resolver.verdicts,
            }
            .page()
        })
    }

    /// The same clusters, with the pairs that joined them.
    fn witnessed(&self, supply: &Supply) -> Result<Clustering> {
        Joining { witness: true, ..Joining::default() }.run(
            &self.resolver,
            supply,
            &namer(&self.decision.blocker.ids),
        )
    }

    /// A link that is labelled is sure. The others have a probability if the rules have a sum.
    fn probabilities(&self, links: &[Pair], supply: &Supply) -> Probabilities {
        let batches = crate::base::parallel::map(links.chunks(1 << 12), |links| {
            let mut inspector = Inspector::new(supply.prepared);
            let of_link = |&pair: &Pair| {
                if self.resolver.verdicts.of(pair).is_some() {
                    return Some((pair, 1.0));
                }
                let sum = inspector.score(self.decision.sum?, supply.encoded().encoded_pair(pair))?;
                Some((pair, probability((sum * 1e6).round() as i64 + self.decision.shift)))
            };
            Vec::from_iter(links.iter().filter_map(of_link))
        });
        batches.into_iter().flatten().collect()
    }

    fn deliver(
        &self,
        asked: &Output,
        deliver: impl FnOnce(&Writing, Prepared, Records) -> Result<()> + Send,
    ) -> Result<()> {
        let mut output = Output {
            format: asked.format,
            defuse_formulas: asked.defuse_formulas,
            typed_ids: asked.typed_ids,
            columns: asked.columns.clone(),
            ..Output::default()
        };
        let is_link = self.tables.len() == 2;
        if output.columns.is_empty() && (is_link || !asked.clusters) {
            output.show_columns(&self.tables[0], self.tables.get(1), None)?;
        }
        let blocker = &self.decision.blocker;
        supplying(&self.decision, asked.witness, |supply| match &self.result {
            Found::Clusters(clustering) => {
                output.clusters = asked.clusters;
                output.dedupe = !asked.clusters;
                output.witness = asked.witness;
                output.arranged.settings = self.resolution.clone();
                let mut writing = Writing::new(blocker, &output)?;
                let joins = if asked.witness { self.witnessed(supply)?.joins } else { Vec::new() };
                // Unless a row to keep is named, clusters are listed as `block` lists them.
                let is_in_table_order = asked.clusters && self.resolution.keep.is_none();
                let preference =
                    if is_in_table_order { &Preference::First } else { &*self.resolver.preference };
                let stack = Stack::of(&blocker.ids);
                let roster = Roster::new(
                    Roster::ordered(clustering, preference, stack),
                    joins,
                    &self.resolver,
                    stack,
                    None,
                );
                writing.rules = &self.decision.rules;
                writing.roster = if asked.clusters { roster } else { roster.into_survivors(&self.resolver) };
                deliver(&writing, supply.prepared, Records::Members(&writing.roster.members))
            }
            Found::Links(links, _) => {
                output.unmatched = Some(Unmatched::Left);
                output.probabilities = Some(Arc::new(self.probabilities(links, supply)));
                let mut links = links.iter().copied().peekable();
                let mut records = Vec::new();
                for row in 0..self.tables[0].rows() as u32 {
                    let is_unmatched = links.peek().is_none_or(|next| next.left != row);
                    records.extend(is_unmatched.then_some(Link::Unmatched(Side::Left, row)));
                    records.extend(
                        std::iter::from_fn(|| links.next_if(|next| next.left == row)).map(Link::Pair),
                    );
                }
                deliver(&Writing::new(blocker, &output)?, supply.prepared, Records::Links(&records))
            }
        })
    }
}
