//! Prices a branch as a [`PieceJoin`]. It takes the predicates as independent.

use std::sync::Arc;

use super::{BranchPlanner, Choice, DRAWS, PROBES, Trial, passing};
use crate::base::error::Result;
use crate::index::Index;
use crate::index::pieces::{PieceJoin, Records, SCANNED, Tier};
use crate::plan::sample::DryRun;
use crate::plan::{Target, price};

/// A group with up to this many pairs for each row is scanned in less time than it is cut.
const CUT_ABOVE: f64 = 80.0;
/// The least share of the pairs that pass the filters of pieces that a ceiling is taken to admit. A sample has none of those.
const NEAR_PAIRS_ADMITTED: f64 = 0.03;

impl BranchPlanner<'_> {
    /// Whether the branch has a ceiling or several filters, which a join on pieces needs to be of any use.
    pub fn suits_pieces(&self) -> bool {
        let filters = self.filters().iter().filter(|filter| filter.sketcher.words == 1).count();
        self.planner.options.target == Target::Cpu && (filters >= SCANNED || self.records_of_sum().is_some())
    }

    fn records_of_sum(&self) -> Option<Arc<Records>> {
        self.shared.iter().find_map(|&id| self.planner.context.records(id, &self.keyed))
    }

    /// The predicates, up to two, whose pieces are cheapest to group by. If it `cuts_all`, as many as there are.
    fn tiers(&self, cuts_all: bool) -> Vec<Tier> {
        let is_worth_fitting = |_: &_| cuts_all || self.pairs * price::PIECE_PAIR > super::WORTH_FITTING;
        let tiers = Vec::from_iter(
            self.shared
                .iter()
                .filter(is_worth_fitting)
                .filter_map(|&id| self.planner.context.pieces(id, &self.keyed)),
        );
        let alone = tiers.iter().map(|tier| vec![tier.clone()]);
        let others =
            |first: &Tier| Vec::from_iter(tiers.iter().filter(|second| second.predicate != first.predicate));
        let both = tiers
            .iter()
            .flat_map(|first| others(first).into_iter().map(|second| vec![first.clone(), second.clone()]));
        let price = |tiers: &[Tier]| if cuts_all { -(tiers.len() as f64) } else { self.grouping(tiers).0 };
        [Vec::new()]
            .into_iter()
            .chain(alone)
            .chain(both)
            .min_by(|a, b| price(a).total_cmp(&price(b)))
            .unwrap_or_default()
    }

    /// The cost of grouping and scanning the blocks, and the pairs that are scanned.
    fn grouping(&self, tiers: &[Tier]) -> (f64, f64) {
        // A sample shows a block of few rows as a large one, so the blocks are taken to be of one size.
        let mut rows = self.rows.min(2.0 * self.pairs);
        let mut pairs = self.pairs;
        let mut cost = rows * price::PIECE_MEMBER;
        for (tier, each) in tiers.iter().zip([price::OUTER_PIECE, price::INNER_PIECE]) {
            rows *= tier.pieces.count;
            pairs *= tier.pieces.shared;
            cost += rows * each;
        }
        let filters = self.filters().iter().filter(|filter| filter.sketcher.words == 1).count();
        let words = self
            .records_of_sum()
            .filter(|_| filters < SCANNED)
            .map_or(SCANNED as f64, |records| records.words.len() as f64 * price::CEILING_WORDS);
        (cost + (pairs * price::PIECE_PAIR + rows * price::PIECE_PLANE) * words, pairs)
    }

    /// The branch as a join on pieces, if it [suits](Self::suits_pieces) one. If it `cuts_all`, it cuts small groups too.
    pub fn with_pieces(&self, cuts_all: bool) -> Result<Choice> {
        // The many branches of a cover all read the sum's sketches.
        self.records_of_sum().iter().for_each(|records| records.prepare_sketches());
        let tiers = self.tiers(cuts_all);
        let drawn = self.enough(DryRun::new(self.encoded, &self.keyed, &self.sample, PROBES, DRAWS)?.drawn);
        let (mut cost, scanned) = self.grouping(&tiers);
        let mut filters = Vec::from_iter(
            self.filters().into_iter().filter(|filter| filter.sketcher.words == 1).map(|filter| {
                let share =
                    passing(&Vec::from_iter(drawn.iter().map(|&rows| filter.admits(self.encoded, rows))));
                // Rows that share a piece are that much likelier to pass its own predicate's filter.
                let own = tiers.iter().find(|tier| tier.predicate == filter.predicate);
                ((share / own.map_or(1.0, |tier| tier.pieces.shared)).min(1.0), filter)
            }),
        );
        filters.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (shares, filters): (Vec<f64>, _) = filters.into_iter().unzip();
        let join =
            PieceJoin::new(tiers, filters, self.records_of_sum(), if cuts_all { 0.0 } else { CUT_ABOVE });
        let admitted = join.admitted(self.encoded, &drawn);
        let ceiling = join.records.ceiling.as_ref().map_or(1.0, |_| {
            passing(&admitted).max(if shares.is_empty() { 0.0 } else { NEAR_PAIRS_ADMITTED })
        });
        let in_lanes =
            if join.scanned_ceiling().is_some() { ceiling } else { shares.iter().take(SCANNED).product() };
        cost += scanned * in_lanes * price::PIECE_SURVIVOR;
        let pairs = scanned * ceiling * shares.iter().product::<f64>();
        let survivors = Vec::from_iter(
            drawn.iter().zip(admitted).filter(|(_, is_admitted)| *is_admitted).map(|(&rows, _)| rows),
        );
        let typical = if survivors.len() < super::ENOUGH { &drawn } else { &survivors };
        let (path, verifying) = self.path(
            &self.conjunctions,
            &Vec::from_iter(typical.iter().filter_map(|&rows| self.keyed.pair(rows))),
        );
        let index = Index { pieces: Some(join), ..self.keyed.clone() };
        let trial = Trial { index, path, per_row: 0.0, per_pair: 0.0, share: 0.0 };
        Ok(self.choice(cost + pairs * (price::SURVIVOR + verifying), scanned, trial))
    }
}
