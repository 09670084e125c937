//! The odds that each near pair is a match, from the tables alone.
//!
//! A match must be no accident, by the model of Fellegi and Sunter (1969), which EM fits. It must also [agree](super::agreement)
//! on enough. How much is enough depends on the table: less where most rows have a match, and in one table at the share that
//! fewest pairs are near. Between two tables, the pairs of one row compete.

use super::agreement::{Agreement, Household};
use super::evidence::{Blanks, Evidence};
use super::logistic::{chance, log_odds};
use super::sample::Sample;
use super::terms::Subject;
use crate::base::ids::Side;
use crate::base::parallel;

const ROUNDS: usize = 12;
/// Before any is seen, a match's values are taken to be unrelated in this share of a field. That counts as so many matches.
const UNRELATED: f64 = 0.15;
const PRIOR_MATCHES: f64 = 4.0;
/// The share that a pair must agree on.
const IN_ONE_TABLE: Bar = Bar { usual: 0.62, slope: 0.05, softness: 0.05 };
const BETWEEN_TABLES: Bar = Bar { usual: 0.5, slope: 0.12, softness: 0.1 };
/// Matches are few if under this share of the rows have one.
pub const FEW: f64 = 0.2;
/// From this share on, a lead counts in full.
const MANY: f64 = 0.3;
const LOWEST_BAR: f64 = 0.3;
/// The most near pairs that are also judged with fields taken away.
const THINNED: usize = 3000;
/// The log-odds that a pair gains for each unit by which it leads its rivals, and the most lead that counts.
const LEADING: f64 = 8.0;
const MOST_LEAD: f64 = 0.3;
/// Pairs are well apart from the bar if those near it are under this share of those above it.
pub const CLEAR: f64 = 0.25;
/// A side's rows have several partners if this share of them do. If both sides' seem to, they have near misses instead.
const SEVERAL: f64 = 0.15;
/// The log-odds that a pair then loses for not being the best of its row.
const SECOND_BEST: f64 = 2.0;

struct Bar {
    /// Where half the rows have a match.
    usual: f64,
    /// How far it falls as the log-odds that a row has a match rise by 1.
    slope: f64,
    /// The change of share that changes the log-odds by 1.
    softness: f64,
}

/// For each side, the log-odds that a pair loses if its row there has a better one. It is infinite if a row has one partner at most.
pub type Penalties = [f64; 2];

pub struct Odds {
    /// For each near pair, its log-odds before it competes, and its chance after.
    pub alone: Vec<f64>,
    pub chances: Vec<f64>,
    pub agreement: Agreement,
    /// The share that a pair must agree on, and the change in it that changes the log-odds by 1.
    pub bar: f64,
    pub softness: f64,
    /// The share of the probes that have a match.
    pub matched: f64,
    /// In one table, the pairs that are near the bar, as a share of those above it.
    pub crowding: f64,
    pub penalties: Penalties,
    /// Some near pairs with fields taken away, and their log-odds then. The sample may have no rows that are nearly blank, and
    /// the weights must still not join such rows on the little that they share.
    pub thinned: Vec<(usize, Blanks, f64)>,
}

/// One term under the model of Fellegi and Sunter.
struct Likelihood<'a> {
    evidence: &'a Evidence,
    /// For each near pair, 1 over the chance that unrelated values are at its level; 0 if it has none.
    surprises: Vec<f32>,
    /// The share of matches whose values are related and at each level. The last is for those that are unrelated.
    shares: Vec<f64>,
    prior: Vec<f64>,
}

impl<'a> Likelihood<'a> {
    fn new(evidence: &'a Evidence, sample: &Sample) -> Self {
        let term = &evidence.term;
        let mut random = vec![0.0; term.missing() + 1];
        sample.random.clone().for_each(|at| random[evidence.level(at)] += 1.0);
        let known = random[..term.missing()].iter().sum::<f64>() + 1.0;
        let mut near = vec![0.0; term.missing() + 1];
        sample.weights.iter().enumerate().for_each(|(at, weight)| near[evidence.level(at)] += weight);
        let possible = sample.possible * known / (sample.random.len() + 1) as f64;
        let surprise = |at: usize| match (evidence.level(at), &evidence.values) {
            (level, _) if level >= term.otherwise() => 0.0,
            (0, Some(values)) => {
                // The pair's own two rows say nothing of how common its value is.
                let count = f64::from(values.counts[at]);
                let others = ((count - 2.0) / values.present).max(libm::exp2(-2.0 * term.length.min(15.0)));
                others.min(count / values.present).recip()
            }
            (level, _) => ((random[level] + 0.3) / known).max(near[level] / possible).min(1.0).recip(),
        };
        let mut prior =
            Vec::from_iter(term.levels.iter().map(|level| libm::exp(4.0 * (level.agreement - 1.0))));
        let total: f64 = prior.iter().sum();
        prior.iter_mut().for_each(|share| *share *= (1.0 - UNRELATED) / total);
        prior.push(UNRELATED);
        Self {
            evidence,
            surprises: parallel::tabulate(sample.near, 4096, |at| surprise(at) as f32),
            shares: prior.clone(),
            prior,
        }
    }

    /// How much likelier the pair's level is for a match: through related values, and through unrelated ones.
    fn ratios(&self, pair: usize) -> Option<[f64; 2]> {
        let share = self.shares.get(self.evidence.level(pair))?;
        Some([share * f64::from(self.surprises[pair]), self.shares[self.shares.len() - 1]])
    }

    /// Below 1 if the pair differs in a field in which matches seldom do.
    fn conflict(&self, pair: usize) -> f64 {
        let unrelated = self.shares.len() - 1;
        if self.evidence.level(pair) == unrelated {
            (self.shares[unrelated] / UNRELATED).min(1.0)
        } else {
            1.0
        }
    }

    fn fit(&mut self, masses: &[f64]) {
        let mut counts = Vec::from_iter(self.prior.iter().map(|share| PRIOR_MATCHES * share));
        for (pair, &mass) in masses.iter().enumerate().filter(|(_, mass)| **mass > 1e-6) {
            let Some([related, unrelated]) = self.ratios(pair) else { continue };
            counts[self.evidence.level(pair)] += mass * related / (related + unrelated);
            counts[self.shares.len() - 1] += mass * unrelated / (related + unrelated);
        }
        let total: f64 = counts.iter().sum();
        self.shares = counts.iter().map(|count| count / total).collect();
    }
}

impl Odds {
    /// `stated` are the penalties, if the user has said how many partners a row has.
    pub fn new(all: &[Evidence], sample: &Sample, stated: Option<Penalties>) -> Self {
        let odds = Self::assuming(all, sample, stated, false);
        if odds.matched < FEW { Self::assuming(all, sample, stated, true) } else { odds }
    }

    fn assuming(all: &[Evidence], sample: &Sample, stated: Option<Penalties>, matches_are_few: bool) -> Self {
        let fields = all.iter().filter(|one| !matches!(one.term.subject, Subject::Row | Subject::Place));
        let mut terms = Vec::from_iter(fields.map(|one| Likelihood::new(one, sample)));
        let ratio = |terms: &[Likelihood], pair: usize| {
            terms.iter().filter_map(|term| term.ratios(pair)).map(|[a, b]| a + b).product::<f64>()
        };
        let rows = (sample.whole_rows[0] + if sample.one_table { 0 } else { sample.whole_rows[1] }) as f64;
        let agreement = Agreement::learnt(
            all,
            sample,
            &Vec::from_iter((0..sample.near).map(|at| ratio(&terms, at) > rows)),
            matches_are_few,
        );
        let shares = &agreement.shares[..sample.near];
        let household = Household::of(all);
        let is_apart = Vec::from_iter(
            (0..sample.near).map(|at| household.is_some_and(|household| household.keeps_apart(all, at))),
        );
        let penalties =
            if sample.one_table { [0.0; 2] } else { stated.unwrap_or_else(|| penalties(sample, shares)) };
        let bonuses = bonuses(sample, shares, penalties);
        let rule = if penalties == [0.0; 2] { IN_ONE_TABLE } else { BETWEEN_TABLES };
        let mut odds = Self {
            alone: Vec::new(),
            chances: Vec::new(),
            agreement: Agreement { weights: Vec::new(), shares: Vec::new() },
            bar: rule.usual,
            softness: rule.softness,
            matched: 0.5,
            crowding: 0.0,
            penalties,
            thinned: Vec::new(),
        };
        let mut prior = 0.3 * sample.probes.len() as f64 / sample.possible;
        for _ in 0..ROUNDS {
            let unlike_chance = parallel::tabulate(sample.near, 4096, |at| {
                if is_apart[at] { 0.0 } else { prior * ratio(&terms, at) }
            });
            // Where few rows have a match, the nearest row is seldom one, however far it leads.
            let credit = (odds.matched / MANY).min(1.0);
            let alone = parallel::tabulate(sample.near, 4096, |at| {
                let conflicts = terms.iter().map(|term| term.conflict(at)).product::<f64>();
                let agrees = libm::exp(
                    (shares[at] - odds.bar) / rule.softness + bonuses[at].min(credit * bonuses[at]),
                ) * conflicts;
                (unlike_chance[at].recip() + agrees.recip()).recip().clamp(1e-12, 1e6)
            });
            odds.chances = compete(sample, &alone, penalties);
            odds.alone = alone.into_iter().map(libm::log).collect();
            let masses = Vec::from_iter(
                odds.chances.iter().zip(&sample.weights).map(|(chance, weight)| chance * weight),
            );
            parallel::each(terms.iter_mut(), |term| term.fit(&masses));
            prior = (masses.iter().sum::<f64>() + 0.01) / sample.possible;
            odds.matched = matched(sample, &odds.chances);
            let expected = rule.usual - rule.slope * log_odds(odds.matched.clamp(0.01, 0.95));
            match penalties == [0.0; 2] {
                true => (odds.bar, odds.crowding) = emptiest_share(shares, &unlike_chance, expected),
                false => odds.bar = expected.max(LOWEST_BAR),
            }
        }
        let mut random = fastrand::Rng::with_seed(3);
        let thin = |at: usize| {
            let blanks = Blanks(random.u64(..) | if random.bool() { random.u64(..) } else { 0 });
            let kept =
                || terms.iter().enumerate().filter(|(term, _)| !blanks.has(*term)).map(|(_, term)| term);
            let unlike_chance =
                prior * kept().filter_map(|term| term.ratios(at)).map(|[a, b]| a + b).product::<f64>();
            let agrees = libm::exp((agreement.share(all, at, blanks) - odds.bar) / rule.softness)
                * kept().map(|term| term.conflict(at)).product::<f64>();
            (at, blanks, -libm::log(unlike_chance.recip() + agrees.recip()))
        };
        // The text of a whole row cannot be thinned.
        let count = if terms.len() == all.len() { THINNED.min(sample.near / 10) } else { 0 };
        let thinned = (0..count).map(|at| at * sample.near / count).map(thin).collect();
        Self { agreement, thinned, ..odds }
    }

    /// The log-odds that a pair of one table gains because the bar is lower than usual.
    pub fn leniency(&self) -> f64 {
        (IN_ONE_TABLE.usual - self.bar).max(0.0) / self.softness
    }
}

/// A bar near the `expected` one that few pairs are near, and how crowded it is. If every bar is crowded, it is a high one.
fn emptiest_share(shares: &[f64], unlike_chance: &[f64], expected: f64) -> (f64, f64) {
    const BINS: usize = 100;
    let mut masses = [0.0; BINS];
    for (share, odds) in shares.iter().zip(unlike_chance) {
        masses[((share * BINS as f64) as usize).min(BINS - 1)] += 1.0 / (1.0 + odds.recip());
    }
    let crowding = |bar: usize| {
        let near = (0..BINS)
            .map(|bin| masses[bin] * libm::exp(-((bin as f64 + 0.5 - bar as f64) / 5.0).powi(2) / 2.0));
        near.sum::<f64>() / (masses[bar..].iter().sum::<f64>() + 5.0)
    };
    let bars = ((LOWEST_BAR * BINS as f64).round() as usize..=90)
        .map(|bar| (bar as f64 / BINS as f64, crowding(bar)));
    let price = |&(bar, crowding): &(f64, f64)| crowding.min(2.0 * CLEAR) + 4.0 * (bar - expected).powi(2);
    let (bar, crowding) = bars.min_by(|a, b| price(a).total_cmp(&price(b))).unwrap_or((expected, 0.0));
    ((bar + (crowding - CLEAR).clamp(0.0, 0.4) / 2.0).min(0.9), crowding)
}

/// Infers how many partners a row has, from how often a row has a second that agrees as well as most first ones do.
fn penalties(sample: &Sample, shares: &[f64]) -> Penalties {
    let leads = Side::BOTH.map(|side| sample.leads(shares, side));
    let mutual = (0..sample.near).filter(|&at| leads.iter().all(|leads| leads[at] >= 0.0));
    let mut firsts = Vec::from_iter(mutual.map(|at| shares[at]).filter(|&share| share > 0.4));
    firsts.sort_unstable_by(f64::total_cmp);
    let usual = firsts.get(firsts.len() / 10).copied().unwrap_or(1.0);
    let several = Side::BOTH.map(|side| {
        let mut rows = Vec::from_iter(
            (0..sample.near).filter(|&at| shares[at] >= usual).map(|at| sample.pairs[at].row(side)),
        );
        rows.sort_unstable();
        let partners = Vec::from_iter(rows.chunk_by(|a, b| a == b).map(<[_]>::len));
        partners.iter().filter(|&&count| count > 1).count() as f64 / (partners.len() + 1) as f64
    });
    Side::BOTH.map(|side| match [several[side], several[!side]] {
        [ours, theirs] if ours < SEVERAL || (ours < theirs && ours < 3.0 * SEVERAL) => f64::INFINITY,
        [ours, theirs] if ours > 3.0 * theirs => 0.0,
        _ => SECOND_BEST,
    })
}

/// The log-odds that each near pair gains by leading its rivals, both in agreement and in the text of the whole row.
fn bonuses(sample: &Sample, shares: &[f64], penalties: Penalties) -> Vec<f64> {
    let sides = Vec::from_iter(Side::BOTH.into_iter().filter(|&side| penalties[side] > 0.0));
    let text = Vec::from_iter(
        sample.texts[sample.texts.len() - 1].scores[..sample.near].iter().map(|&score| f64::from(score)),
    );
    let mut bonuses = vec![0.0; sample.near];
    for (&side, scores) in sides.iter().flat_map(|side| [(side, shares), (side, &text)]) {
        for (bonus, lead) in bonuses.iter_mut().zip(sample.leads(scores, side)) {
            *bonus += LEADING * lead.clamp(-MOST_LEAD, MOST_LEAD) / sides.len() as f64;
        }
    }
    bonuses
}

/// Each pair's chance, if a row of a side with a penalty has one partner at most. It is found by belief propagation.
fn compete(sample: &Sample, odds: &[f64], penalties: Penalties) -> Vec<f64> {
    let mut freedom = [vec![1.0; odds.len()], vec![1.0; odds.len()]];
    for side in Side::BOTH.into_iter().cycle().take(12).filter(|&side| penalties[side] > 0.0) {
        let claim = |at: usize, freedom: &[Vec<f64>; 2]| odds[at] * freedom[!side][at];
        let mut claims = vec![0.0; sample.rows[side]];
        (0..odds.len()).for_each(|at| claims[sample.pairs[at].row(side) as usize] += claim(at, &freedom));
        let rivals = |at: usize| (claims[sample.pairs[at].row(side) as usize] - claim(at, &freedom)).max(0.0);
        freedom[side] = (0..odds.len()).map(|at| (1.0 + rivals(at)).recip()).collect();
    }
    (0..odds.len()).map(|at| chance(libm::log(odds[at] * freedom[0][at] * freedom[1][at]))).collect()
}

/// The mean, over the probes, of the chance of the likeliest partner.
fn matched(sample: &Sample, chances: &[f64]) -> f64 {
    let mut best = vec![0.0_f64; sample.rows[sample.probe_side]];
    for (pair, &chance) in sample.pairs.iter().zip(chances) {
        for side in Side::BOTH.into_iter().filter(|&side| sample.one_table || side == sample.probe_side) {
            best[pair.row(side) as usize] = best[pair.row(side) as usize].max(chance);
        }
    }
    sample.probes.iter().map(|&row| best[row as usize]).sum::<f64>() / sample.probes.len().max(1) as f64
}
