//! The predicates that the search may use. A feature is one measure on two operands, with a ladder of
//! thresholds from the strictest down; a pair's level is the first rung that it passes.

use super::columns::{Content, Operands, TITLE_LENGTH};
use crate::base::ids::Side;

/// The level of a pair that passes no rung.
pub const NEVER: u8 = u8::MAX;
const PLACES: [f64; 18] = [1., 2., 3., 4., 5., 6., 7., 8., 10., 12., 15., 20., 25., 30., 40., 50., 70., 100.];

#[derive(Clone, Copy, PartialEq)]
pub enum Family {
    Equal,
    /// A score from 0 to 1, which is tried down to this.
    Similarity(f64),
    TfIdf,
    Edits,
    Kilometres,
    /// The relative difference of two numbers.
    Ratio,
    /// By the feature with this index, which is TF-IDF or the cosine of vectors. `ranking` is the side whose rows are searched for.
    Rank {
        of: usize,
        ranking: Side,
    },
}

pub struct Feature {
    pub family: Family,
    /// The predicate, without its threshold.
    pub text: String,
    pub rungs: Vec<f64>,
    /// For TF-IDF, whether it gathers the pairs that counts are estimated on.
    pub gathers: bool,
    /// For TF-IDF, whether it reads the most telling column alone, and that holds titles.
    pub is_of_title: bool,
}

impl Feature {
    fn new(family: Family, text: String) -> Self {
        let down_to = |least: f64| {
            (0..=50).map(|step| f64::from(100 - 2 * step) / 100.0).filter(|&rung| rung >= least).collect()
        };
        let rungs = match family {
            Family::Equal => vec![1.0],
            Family::Similarity(least) => down_to(least),
            Family::TfIdf => down_to(0.06),
            Family::Edits => vec![1.0, 2.0, 3.0],
            Family::Kilometres => {
                let steps = [100., 125., 160., 200., 250., 320., 400., 500., 630., 800.];
                [1e4, 1e3, 1e2, 1e1].iter().flat_map(|unit| steps.map(|step| step / unit)).collect()
            }
            Family::Ratio => vec![0.0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0],
            Family::Rank { .. } => PLACES.to_vec(),
        };
        Self { family, text, rungs, gathers: false, is_of_title: false }
    }

    pub fn predicate(&self, level: u8) -> String {
        let (text, rung) = (&self.text, self.rungs[usize::from(level)]);
        match self.family {
            Family::Equal => text.clone(),
            Family::Similarity(_) | Family::TfIdf => format!("{text} >= {rung}"),
            Family::Edits | Family::Kilometres | Family::Ratio | Family::Rank { .. } => {
                format!("{text} <= {rung}")
            }
        }
    }

    pub fn level(&self, score: f64) -> u8 {
        let passes = |rung: &f64| match self.family {
            Family::Edits | Family::Kilometres | Family::Ratio | Family::Rank { .. } => score <= *rung,
            _ => score + 1e-9 >= *rung,
        };
        Some(self.rungs.partition_point(|rung| !passes(rung)))
            .filter(|&at| at < self.rungs.len())
            .map_or(NEVER, |at| at as u8)
    }

    /// The chance that another match like one at `level` passes the rung `threshold`. Counting this, and
    /// not the known matches themselves, rewards a margin and keeps thresholds from fitting them closely.
    pub fn chance(&self, level: u8, threshold: u8) -> f32 {
        let Some(&own) = self.rungs.get(usize::from(level)) else { return 0.0 };
        let rung = self.rungs[usize::from(threshold)];
        let margin = match self.family {
            // Many matches are exactly equal, or in first place, so that level needs no margin.
            _ if level == 0 => return 1.0,
            Family::Edits => (rung + 0.5 - own) / 0.2,
            Family::Kilometres => (1.1 * rung / own).ln() / 0.2,
            Family::Ratio => (rung + 0.01 - own) / 0.03,
            Family::Rank { .. } => ((rung + 0.5) / own).ln() / 0.35,
            _ => (own + 0.01 - rung) / 0.03,
        };
        (1.0 / (1.0 + (-margin).exp())) as f32
    }
}

/// What features are for, which decides how many there are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Candidates like some known matches: every feature.
    Guided,
    /// Candidates, with no matches: only TF-IDF on joined texts and on the most telling column, which is sensible without tuning.
    Unguided,
    /// Verdicts: each column's own measures, and ranks by the most telling column and by the widest text.
    Deciding,
}

/// `can_run` says whether the cells allow a predicate on numbers, dates or vectors.
pub fn features(
    operands: &[Operands],
    one_table: bool,
    can_run: &mut dyn FnMut(&str) -> bool,
    purpose: Purpose,
) -> Vec<Feature> {
    let mut all: Vec<Feature> = Vec::new();
    let (is_guided, is_deciding) = (purpose != Purpose::Unguided, purpose == Purpose::Deciding);
    let widest = operands
        .iter()
        .enumerate()
        .filter(|(_, operands)| operands.is_joined)
        .max_by(|a, b| a.1.length.total_cmp(&b.1.length))
        .map(|(place, _)| place);
    let ranks = |of: usize, [x, y]: [String; 2]| {
        let rank = move |ranking: Side| {
            Feature::new(
                Family::Rank { of, ranking },
                format!("rank({}, {})", ranking.pick(&x, &y), ranking.pick(&y, &x)),
            )
        };
        Side::BOTH.into_iter().take(if one_table { 1 } else { 2 }).map(rank)
    };
    let has_joined = operands.iter().any(|operands| operands.is_joined);
    for (place, Operands { texts, content, length, is_joined, is_title }) in operands.iter().enumerate() {
        let each = |form: &str| texts.each_ref().map(|text| form.replace('#', text));
        let call = |name: &str, [x, y]: [String; 2]| format!("{name}({x}, {y})");
        if *content == Content::Vector {
            let cosine = Feature::new(Family::Similarity(0.3), call("cosine", each("vector(#)")));
            if can_run(&cosine.predicate(0)) {
                let of = all.len();
                all.push(cosine);
                all.extend(ranks(of, each("vector(#)")));
            }
            continue;
        }
        if *content == Content::Place {
            let distance = Feature::new(Family::Kilometres, call("distance_km", each("#")));
            all.extend((is_guided && can_run(&distance.predicate(0))).then_some(distance));
            continue;
        }
        let is_main = !is_deciding || place == 0 || Some(place) == widest;
        let is_description = *length > TITLE_LENGTH.end.max(2.0 * operands[0].length);
        if (!is_guided && (has_joined || is_description) && !is_joined && place > 0)
            || (*is_joined && !is_main)
        {
            continue;
        }
        let (is_prose, is_of_title) = (*content == Content::Text && *length >= 8.0, *is_title && place == 0);
        // Model numbers are written with and without hyphens and spaces.
        let forms =
            1 + usize::from(is_prose) + usize::from(is_prose && is_of_title && purpose != Purpose::Guided);
        for form in ["qgrams(#, 3)", "#", "qgrams(alnum(#), 3)"].into_iter().take(forms) {
            let of = all.len();
            all.push(Feature {
                gathers: if is_deciding {
                    is_main && form == "qgrams(#, 3)"
                } else {
                    form != "#" || *is_joined
                },
                is_of_title,
                ..Feature::new(Family::TfIdf, call("tfidf", each(form)))
            });
            all.extend(ranks(of, each(form)).filter(|_| is_main && (is_prose || is_deciding)));
        }
        if *is_joined || !is_guided {
            continue;
        }
        if *content == Content::List {
            all.push(Feature::new(Family::Similarity(0.02), call("jaccard", each("items(#)"))));
            all.push(Feature {
                gathers: true,
                ..Feature::new(Family::TfIdf, call("tfidf", each("items(#)")))
            });
            continue;
        }
        let keys: &[&str] = match content {
            Content::Number if can_run(&each("number(#)").join(" = ")) => &["number(#)"],
            Content::Date if can_run(&each("date(#)").join(" = ")) => &["date(#)", "prefix(#, 4)"],
            Content::Code => &["digits(#)", "prefix(#, 3)"],
            // Titles that differ only in their numbers name different models or editions.
            Content::Text if is_deciding && is_of_title => &["#", "digits(#)"],
            Content::Text if is_deciding => &["#"],
            Content::Text if *length < 30.0 => &["#", "prefix(#, 1)", "prefix(#, 3)", "soundex(#)"],
            _ => &["#"],
        };
        all.extend(keys.iter().map(|form| Feature::new(Family::Equal, each(form).join(" = "))));
        if is_deciding && keys == ["number(#)"] {
            all.push(Feature::new(Family::Ratio, call("relative_difference", each("number(#)"))));
            continue;
        }
        let mut add = |is_apt: bool, family, name| {
            all.extend(is_apt.then(|| Feature::new(family, call(name, each("#")))))
        };
        add(*length < 30.0, Family::Edits, "levenshtein");
        add((8.0..40.0).contains(length), Family::Similarity(0.4), "edit_similarity");
        add(is_prose, Family::Similarity(0.1), "jaccard");
    }
    all
}
