//! One pass of learning, with known matches or without: from the tables to rules whose pairs have been counted.

use foldhash::{HashMap, HashSet};

use super::columns::{self, Operands};
use super::features::{self, Family, Feature, Purpose};
use super::fit::{Fit, Fitter};
use super::local_search::{Clause, Problem};
use super::report::Point;
use super::sample::Sampler;
use super::{Goal, MOST_SHOWN};
use crate::base::error::{Error, Result};
use crate::base::ids::{Pair, Side};
use crate::blocker::Blocker;
use crate::encode::Encoded;
use crate::engine::Options;
use crate::evaluate::Evaluation;
use crate::model::columns::Content;
use crate::profile::Stated;
use crate::rules::Rules;
use crate::table::Table;

/// The fits that are counted, from the best down, until one is within the budget.
const FITS_TRIED: usize = 3;

/// What every attempt shares.
pub struct Lesson<'a> {
    pub tables: &'a [Table],
    /// For each table, the columns that rules may read.
    pub usable: Vec<Vec<usize>>,
    pub options: &'a Options,
    /// The matches to learn from, and then those that are held out.
    pub matches: &'a [Pair],
    pub training: usize,
}

/// Rules that the engine has run.
pub struct Counted {
    /// Each rule's predicates.
    pub clauses: Vec<Vec<String>>,
    pub rules: Rules,
    pub pairs: u64,
    /// For each of the lesson's matches, whether they find it.
    pub finds: Vec<bool>,
    pub notes: Vec<String>,
}

pub struct Attempt<'a> {
    lesson: &'a Lesson<'a>,
    operands: Vec<Operands>,
    pub features: Vec<Feature>,
    pub problem: Problem,
    shown: usize,
    path: Vec<Fit>,
}

impl Lesson<'_> {
    pub fn blocker(&self, rules: &Rules) -> Result<Blocker> {
        Blocker::new(rules, self.tables[0].clone(), self.tables.get(1).cloned(), self.options)
    }

    pub fn count(&self, clauses: Vec<Vec<String>>) -> Result<Counted> {
        let rules = Rules::parse_each(&Vec::from_iter(clauses.iter().map(|clause| clause.join(" and "))))?;
        let blocker = self.blocker(&rules)?;
        let evaluation =
            Evaluation::of_run(&blocker.engine.start()?, &rules, self.matches, Vec::new(), &|_| Ok(()))?;
        let missed = HashSet::from_iter(evaluation.missed);
        let finds = self.matches.iter().map(|pair| !missed.contains(pair)).collect();
        Ok(Counted { clauses, rules, pairs: evaluation.pairs, finds, notes: blocker.notes().to_vec() })
    }

    /// The features, and the tables encoded under a rule for each.
    fn encode(
        &self,
        operands: &[Operands],
        stated: &Stated,
        purpose: Purpose,
        notes: &mut Vec<String>,
    ) -> Result<(Vec<Feature>, Encoded)> {
        let encoded = |rules: &str| {
            Encoded::of_tables(
                &Rules::parse(rules)?,
                &mut self.tables.to_vec(),
                stated,
                Some(false),
                &mut Vec::new(),
            )
        };
        let mut can_run = |predicate: &str| {
            let Err(error) = encoded(&format!("trial: {predicate}")) else { return true };
            notes.push(format!(
                "`{predicate}` is not tried, since {}",
                error.to_string().lines().next().unwrap_or_default()
            ));
            false
        };
        let features = features::features(operands, self.tables.len() == 1, &mut can_run, purpose);
        if features.is_empty() {
            return Err(Error::input(
                "no column has similar values in different rows, so no rule can be learnt; check the tables and the matches",
            ));
        }
        let rule = |(index, feature): (usize, &Feature)| {
            let feature = feature.family.ranked().map_or(feature, |of| &features[of]);
            format!("f{index}: {}\n", feature.predicate(0))
        };
        let encoded = encoded(&features.iter().enumerate().map(rule).collect::<String>())?;
        Ok((features, encoded))
    }
}

impl<'a> Attempt<'a> {
    /// Draws the sample, for rules that give about `pairs`, but does not search.
    fn sampled(
        lesson: &'a Lesson,
        purpose: Purpose,
        pairs: Option<u64>,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let (tables, progress) = (lesson.tables, &lesson.options.progress);
        let (matches, is_unguided) = (lesson.matches, purpose == Purpose::Unguided);
        let training = if purpose == Purpose::Guided { lesson.training } else { 0 };
        let stated = lesson.options.stated();
        let operands = columns::operands(tables, &lesson.usable, &matches[..training], &stated)?;
        let (features, encoded) = lesson.encode(&operands, &stated, purpose, notes)?;
        let usual = 10 * matches.len().max(tables[0].rows());
        let problem =
            Sampler { encoded: &encoded, features: &features, progress, isa: lesson.options.tuning.exec.isa }
                .problem(matches, pairs.unwrap_or(usual as u64) as f64, is_unguided)?;
        let shown = if training > 0 { training } else { (problem.matches() - matches.len()).min(MOST_SHOWN) };
        Ok(Self { lesson, operands, features, problem, shown, path: Vec::new() })
    }

    /// Draws the sample, and follows the search as far as the goal.
    pub fn new(lesson: &'a Lesson, purpose: Purpose, goal: &Goal, notes: &mut Vec<String>) -> Result<Self> {
        let mut attempt = Self::sampled(lesson, purpose, goal.max_pairs, notes)?;
        let rows = lesson.tables.iter().map(Table::rows).min();
        if purpose == Purpose::Guided && goal.recall.is_none() {
            attempt.problem.worths = worths(&lesson.matches[..lesson.training], lesson.tables.len());
        }
        let path = Fitter::new(&attempt.problem, attempt.shown, goal)
            .path(rows.unwrap_or(1), &lesson.options.progress)?;
        Ok(Self { path, ..attempt })
    }

    /// The best rules that keep to the goal's budget, if the search has found any.
    pub fn best(&self, goal: &Goal) -> Result<Option<Counted>> {
        let fits =
            Fitter::new(&self.problem, self.shown, goal).ranked(&self.path, &self.lesson.options.progress)?;
        fits.into_iter()
            .take(FITS_TRIED)
            .find_map(|fit| self.within_budget(fit, goal).transpose())
            .transpose()
    }

    /// The sample only estimates the pairs. So the rules are counted exactly, and the limit on the estimate
    /// is scaled by its error, until they fit.
    fn within_budget(&self, mut fit: Fit, goal: &Goal) -> Result<Option<Counted>> {
        let mut fitter = Fitter::new(&self.problem, self.shown, goal);
        let (limit, mut within) = (fitter.max_pairs, None::<Counted>);
        for attempt in 0.. {
            let counted =
                self.lesson.count(fit.rules.iter().map(|clause| self.predicates(clause)).collect())?;
            let ratio = limit / counted.pairs.max(1) as f64;
            let has_room = ratio > 1.03 && fit.pairs > 0.9 * fitter.max_pairs && attempt < 2;
            if ratio >= 1.0 {
                within = Some(counted).into_iter().chain(within).max_by_key(|counted| counted.pairs);
            }
            if within.is_some() && !has_room && (ratio >= 1.0 || attempt >= 2) {
                break;
            }
            fitter.max_pairs = fit.pairs * ratio * 0.99_f64.powi(1 + attempt * attempt);
            let next = fitter.adjusted(fit.clone());
            if next.rules == fit.rules {
                break;
            }
            fit = next;
        }
        Ok(within)
    }

    pub fn predicates(&self, clause: &Clause) -> Vec<String> {
        let mut clause = clause.clone();
        clause.sort_by_key(|&(feature, _)| (self.features[feature].family != Family::Equal, feature));
        let mut predicates =
            Vec::from_iter(clause.iter().map(|&(feature, level)| self.features[feature].predicate(level)));
        if let Some(&(last, _)) = clause.last()
            && let Family::Best { of, key, .. } = self.features[last].family
        {
            // Otherwise a row that resembles nothing would tie with its whole block.
            let floor = (clause[0].0 != of).then(|| format!("{} > 0", self.features[of].text));
            predicates.splice(0..0, [self.features[key].predicate(0)].into_iter().chain(floor));
        }
        predicates
    }

    /// The loosest `rank` rule that keeps to a budget. The strictest gives no pairs, so there is always one.
    pub fn last_resort(&self, budget: u64) -> Result<Counted> {
        let widest = self.operands.iter().rfind(|operands| operands.is_joined).unwrap_or(&self.operands[0]);
        let (measure, form) = if widest.content == Content::Vector {
            ("cosine", "vector(#)")
        } else {
            ("tfidf", "qgrams(#, 3)")
        };
        let both = widest.texts.each_ref().map(|text| form.replace('#', text)).join(", ");
        let rank = |places: u64| format!("rank({both}) <= {places}");
        let nearest = |least: f64| vec![rank(1), format!("{measure}({both}) >= {least}")];
        let capped =
            |most: u32| [nearest(1.0), vec![format!("frequency({}) <= {most}", widest.texts[0])]].concat();
        let places = (1..=(2 * budget / self.lesson.tables[0].rows() as u64).clamp(1, 100))
            .rev()
            .map(|places| vec![rank(places)]);
        let ladder = Vec::from_iter(
            places
                .chain((1..=50).map(|step| nearest(f64::from(step) / 50.0)))
                .chain([100, 10, 3, 2, 1, 0].map(capped)),
        );
        let (mut open, mut fitting) = (0..ladder.len() - 1, None);
        while !open.is_empty() {
            let middle = open.start.midpoint(open.end);
            match self.lesson.count(vec![ladder[middle].clone()])? {
                counted if counted.pairs <= budget => (open.end, fitting) = (middle, Some(counted)),
                _ => open.start = middle + 1,
            }
        }
        fitting.map_or_else(|| self.lesson.count(vec![capped(0)]), Ok)
    }

    /// The rules at each price of the search, with their recall on the matches that were held out.
    pub fn curve(&self) -> Vec<Point> {
        let held_out = self.problem.matches() - (self.lesson.matches.len() - self.lesson.training)
            ..self.problem.matches();
        let point = |fit: &Fit| Point {
            estimated_pairs: fit.pairs.round() as u64,
            rules: fit.rules.len(),
            recall: (!held_out.is_empty()).then(|| self.problem.recall(&fit.rules, held_out.clone())),
        };
        let mut curve = Vec::from_iter(self.path.iter().map(point));
        curve.sort_by_key(|point| point.estimated_pairs);
        curve.dedup_by_key(|point| point.estimated_pairs);
        curve
    }
}

/// What each match counts for. The matches of one entity are much alike, and a row that loses one of them has others,
/// so a match counts for less the more matches its rows have. A few large entities would otherwise decide the rules.
fn worths(matches: &[Pair], tables: usize) -> Vec<f32> {
    let (mut degrees, row) =
        (HashMap::<_, f32>::default(), |pair: &Pair, side: Side| (side.table(tables), pair.row(side)));
    matches
        .iter()
        .flat_map(|pair| Side::BOTH.map(|side| row(pair, side)))
        .for_each(|row| *degrees.entry(row).or_default() += 1.0);
    let worth = |pair: &Pair| (degrees[&row(pair, Side::Left)] * degrees[&row(pair, Side::Right)]).recip();
    let mean = matches.iter().map(worth).sum::<f32>() / matches.len() as f32;
    matches.iter().map(|pair| worth(pair) / mean).collect()
}
