//! Takes pairs from best to worst, and gives a row no more than one partner where that is asked for.

use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use super::paired::Paired;
use super::sort::Sorter;
use super::{Namer, Stack, Supply, Verdicts, optimal};
use crate::base::error::Result;
use crate::base::ids::{Pair, Side};
use crate::base::message::counted;
use crate::base::option::{ASSIGNMENT, TIES};
use crate::base::parallel::lock;

/// The tied rows that are kept as examples.
const EXAMPLES: usize = 10;

/// What becomes of a row whose best partners have the same score.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Ties {
    /// It takes the first of them that is free.
    #[default]
    First,
    /// It stays unmatched.
    Unmatched,
}

/// How pairs are chosen where each row may have only one partner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Assignment {
    /// The best pair first.
    #[default]
    Greedy,
    /// The most pairs, and among such choices the best total score.
    Optimal,
}

/// How many partners a row may have, and how they are chosen.
#[derive(Clone, Copy, Default)]
pub struct Partners {
    /// For each side, whether a row there may have only one.
    pub has_one: [bool; 2],
    /// What becomes of a row whose best partners tie.
    pub ties: Ties,
    /// How rows that want the same partner are settled.
    pub assignment: Assignment,
}

/// How rows competed for partners.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Contest {
    /// The rows whose best partners tied.
    pub tied_rows: u64,
    /// The rows that are unmatched because other rows took their partners.
    pub outbid_rows: u64,
    /// The first few tied rows.
    #[serde(skip)]
    pub tied: Vec<u32>,
    /// The first of the outbid rows.
    #[serde(skip)]
    pub first_outbid: Option<u32>,
}

/// The best place among a row's pairs, and whether two of them have it.
#[derive(Clone, Copy)]
struct Best {
    place: u64,
    is_tied: bool,
}

impl Best {
    fn offer(best: &mut Option<Self>, place: u64) {
        match best {
            Some(best) if best.place <= place => best.is_tied |= best.place == place,
            _ => *best = Some(Self { place, is_tied: false }),
        }
    }
}

impl Partners {
    /// Passes on the pairs that are taken, from the best score to the worst, and then in the order of their rows. The `matches`
    /// are always taken, and the other pairs that have `verdicts` never are.
    pub(super) fn choose(
        self,
        supply: &Supply,
        (verdicts, matches): (&Verdicts, &[Pair]),
        mut accept: impl FnMut(&[Pair]) -> Result<()>,
    ) -> Result<Contest> {
        let stack = Stack::new(&supply.encoded().table_rows);
        let single = Vec::from_iter(Side::BOTH.into_iter().filter(|&side| self.has_one[side]));
        let taken = Paired::new(stack);
        matches.iter().for_each(|&pair| taken.add(pair));
        let is_free = |pair: Pair| single.iter().all(|&side| !taken.has(side, pair.row(side)));
        let is_optimal = self.assignment == Assignment::Optimal && single.len() == 2;

        let sorter = Sorter::<u128>::new();
        sorter.add(supply.placed(matches.iter().copied()))?;
        let bests = Mutex::new(vec![None; if single.is_empty() { 0 } else { stack.all }]);
        // Only an optimal choice needs every pair at once.
        let all = Mutex::new(Vec::new());
        supply.pairs(&|pairs: &[Pair]| {
            let is_open = |&pair: &Pair| is_free(pair) && verdicts.of(pair).is_none();
            let placed = supply.placed(pairs.iter().copied().filter(is_open));
            for &side in &single {
                let mut bests = lock(&bests);
                for &(place, pair) in &placed {
                    Best::offer(&mut bests[stack.rows(pair)[side] as usize], place);
                }
            }
            if is_optimal {
                lock(&all).extend_from_slice(&placed);
            }
            sorter.add(placed)
        })?;
        let bests = bests.into_inner().unwrap_or_else(PoisonError::into_inner);
        let mut all = all.into_inner().unwrap_or_else(PoisonError::into_inner);
        let is_tied = |row: &u32| bests[*row as usize].is_some_and(|best| best.is_tied);
        let is_left_open = |pair: Pair| {
            self.ties == Ties::Unmatched && single.iter().any(|&side| is_tied(&stack.rows(pair)[side]))
        };
        all.retain(|&(_, pair)| !is_left_open(pair));
        let chosen = is_optimal.then(|| optimal::choose(stack, all, supply.progress)).transpose()?;

        let refused = Paired::new(stack);
        sorter.finish(|pairs| {
            let takes = |&pair: &Pair| match &chosen {
                _ if verdicts.of(pair).is_some() => true,
                _ if is_left_open(pair) => false,
                _ => {
                    let takes =
                        chosen.as_ref().map_or_else(|| is_free(pair), |all| all.binary_search(&pair).is_ok());
                    (if takes { &taken } else { &refused }).add(pair);
                    takes
                }
            };
            supply
                .progress
                .check()
                .and_then(|()| accept(&Vec::from_iter(pairs.iter().copied().filter(takes))))
        })?;
        supply.expand(supply.rivals, &|pairs: &[Pair]| {
            let is_lost =
                |&&pair: &&Pair| !is_free(pair) && !is_left_open(pair) && verdicts.of(pair).is_none();
            pairs.iter().filter(is_lost).for_each(|&pair| refused.add(pair));
            Ok(())
        })?;
        let tied = || (0..bests.len() as u32).filter(is_tied);
        let outbid = || (0..bests.len() as u32).filter(|&row| refused.has_row(row) && !taken.has_row(row));
        Ok(Contest {
            tied_rows: tied().count() as u64,
            outbid_rows: outbid().count() as u64,
            tied: tied().take(EXAMPLES).collect(),
            first_outbid: outbid().next(),
        })
    }
}

impl Contest {
    /// What a user should know, as clauses that could each stand alone.
    pub fn remarks(&self, partners: Partners, name: Namer) -> Vec<String> {
        let example =
            |count: u64, row: u32| format!("({}{})", if count > 1 { "such as " } else { "" }, name(row));
        let tied = self.tied.first().map(|&row| {
            let end = match partners.ties {
                Ties::First => format!("; to leave such rows unmatched, pass {}", TIES.choice("unmatched")),
                Ties::Unmatched => ", and stayed unmatched".to_owned(),
            };
            let rows = counted(self.tied_rows, "row");
            format!("{rows} {} had a tie for the best partner{end}", example(self.tied_rows, row))
        });
        let outbid = self.first_outbid.map(|row| {
            let end = match partners.assignment {
                Assignment::Greedy if partners.has_one == [true; 2] => {
                    format!("; to match as many rows as possible, pass {}", ASSIGNMENT.choice("optimal"))
                }
                _ => String::new(),
            };
            let lost = match self.outbid_rows {
                1 => "its only partner to another row",
                _ => "their only partners to other rows",
            };
            let rows = counted(self.outbid_rows, "unmatched row");
            format!("{rows} {} lost {lost}{end}", example(self.outbid_rows, row))
        });
        tied.into_iter().chain(outbid).collect()
    }
}
