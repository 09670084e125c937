//! The predicates that the search may use. A feature is one measure on two operands, with a ladder of
//! thresholds from the strictest down; a pair's level is the first rung that it passes.

use super::columns::Operands;
use crate::base::ids::Side;
use crate::model::columns::{Content, TITLE_LENGTH};

/// The level of a pair that passes no rung.
pub const NEVER: u8 = u8::MAX;
const PLACES: [f64; 18] = [1., 2., 3., 4., 5., 6., 7., 8., 10., 12., 15., 20., 25., 30., 40., 50., 70., 100.];
/// The first four letters of each word, and each number apart from its unit: `8GB Wireless` is `8 gb wire`.
const STEMS: &str = r"replace(#, '(\pL{1,4})\pL*|(\d+)', ' $1$2 ')";
/// The first word of a title that has letters and then digits, such as `WH-1000XM3`, without its signs.
const MODEL_NUMBER: &str = r"alnum(extract(#, '[a-z]+-?[0-9]{2}[a-z0-9-]*'))";

#[derive(Clone, Copy, PartialEq)]
pub enum Family {
    Equal,
    /// A score from 0 to 1, which is tried down to this.
    Similarity(f64),
    TfIdf,
    Edits,
    /// Kilometres or seconds, which are tried from this many up to ten thousand times as many.
    Distance(f64),
    /// By the feature with this index, which is TF-IDF or the cosine of vectors. `ranking` is the side whose rows are searched for.
    Rank {
        of: usize,
        ranking: Side,
    },
    /// The same by `best`, among the pairs that the equality with the index `key` leaves.
    Best {
        of: usize,
        ranking: Side,
        key: usize,
    },
}

impl Family {
    /// For `rank` and `best`, the feature that gives the scores.
    pub fn ranked(self) -> Option<usize> {
        if let Self::Rank { of, .. } | Self::Best { of, .. } = self { Some(of) } else { None }
    }

    /// Whether a lower number is a closer pair.
    fn falls(self) -> bool {
        !matches!(self, Self::Equal | Self::Similarity(_) | Self::TfIdf)
    }

    /// Whether a rule may have this and the feature `other`, which has the index `at`. A further predicate would change
    /// what competes under `best`, unless it is a threshold on the same measure, or `best` in the other direction.
    pub fn admits(self, at: usize, other: Self) -> bool {
        match (self, other) {
            (Self::Best { key, .. }, Self::Best { key: theirs, .. }) => key == theirs,
            (Self::Best { of, .. }, _) => of == at,
            _ => true,
        }
    }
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
            Family::Distance(least) => {
                let steps = [100., 125., 160., 200., 250., 320., 400., 500., 630., 800.];
                let unit = 100.0 / least;
                [1.0, 10.0, 100.0, 1000.0]
                    .iter()
                    .flat_map(|scale| steps.map(|step| step * scale / unit))
                    .collect()
            }
            Family::Rank { .. } => PLACES.to_vec(),
            Family::Best { .. } => PLACES[..8].to_vec(),
        };
        Self { family, text, rungs, gathers: false, is_of_title: false }
    }

    pub fn predicate(&self, level: u8) -> String {
        let (text, rung) = (&self.text, self.rungs[usize::from(level)]);
        match self.family {
            Family::Equal => text.clone(),
            family => format!("{text} {} {rung}", if family.falls() { "<=" } else { ">=" }),
        }
    }

    pub fn level(&self, score: f64) -> u8 {
        let passes = |rung: &f64| if self.family.falls() { score <= *rung } else { score + 1e-9 >= *rung };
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
            Family::Distance(_) => (1.1 * rung / own).ln() / 0.2,
            Family::Rank { .. } | Family::Best { .. } => ((rung + 0.5) / own).ln() / 0.35,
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
}

/// `can_run` says whether the cells allow a predicate on numbers, dates or vectors.
pub fn features(
    operands: &[Operands],
    one_table: bool,
    can_run: &mut dyn FnMut(&str) -> bool,
    purpose: Purpose,
) -> Vec<Feature> {
    let mut all: Vec<Feature> = Vec::new();
    let is_guided = purpose == Purpose::Guided;
    let sides = &Side::BOTH[..if one_table { 1 } else { 2 }];
    let in_order = |texts: &[String; 2], ranking: Side| format!("{}, {}", texts[ranking], texts[!ranking]);
    let ranks = |of: usize, texts: [String; 2]| {
        sides.iter().map(move |&ranking| {
            Feature::new(Family::Rank { of, ranking }, format!("rank({})", in_order(&texts, ranking)))
        })
    };
    // For `best`: each column's equality, and the longest text that is no description, with its feature and its grams.
    let (mut whole_keys, mut fullest) = (Vec::new(), None::<(f64, usize, [String; 2])>);
    let has_joined = operands.iter().any(|operands| operands.is_joined);
    for (place, Operands { texts, content, length, words, is_joined, is_title }) in
        operands.iter().enumerate()
    {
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
            let distance = Feature::new(Family::Distance(0.01), call("distance_km", each("#")));
            all.extend((is_guided && can_run(&distance.predicate(0))).then_some(distance));
            continue;
        }
        let is_description = *length > TITLE_LENGTH.end.max(2.0 * operands[0].length);
        if !is_guided && (has_joined || is_description) && !is_joined && place > 0 {
            continue;
        }
        let (is_prose, is_of_title) = (*content == Content::Text && *length >= 8.0, *is_title && place == 0);
        if is_prose
            && *length < TITLE_LENGTH.end
            && fullest.as_ref().is_none_or(|(longest, ..)| length > longest)
        {
            fullest = Some((*length, all.len(), each("qgrams(#, 3)")));
        }
        // Model numbers are written with and without hyphens and spaces.
        let forms: &[&str] = match (is_prose, is_of_title) {
            (false, _) => &["qgrams(#, 3)"],
            (true, false) => &["qgrams(#, 3)", "#"],
            (true, true) => &["qgrams(#, 3)", "#", "qgrams(alnum(#), 3)", STEMS],
        };
        for &form in forms {
            let of = all.len();
            all.push(Feature {
                gathers: form != "#" || *is_joined,
                is_of_title,
                ..Feature::new(Family::TfIdf, call("tfidf", each(form)))
            });
            all.extend(ranks(of, each(form)).filter(|_| is_prose));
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
            Content::Date | Content::Instant if can_run(&each("date(#)").join(" = ")) => {
                &["date(#)", "prefix(#, 4)"]
            }
            Content::Code => &["digits(#)", "prefix(#, 3)"],
            Content::Text if *length < 30.0 => &["#", "prefix(#, 1)", "prefix(#, 3)", "soundex(#)"],
            _ => &["#"],
        };
        let derived: &[&str] = match content {
            Content::Code => &["alnum(#)"],
            Content::Text if *length < 30.0 && *words < 1.5 => &["metaphone(#)", "alnum(#)"],
            Content::Text if *length < 30.0 => &["sorted(#)", "word(#, 1)", "word(#, -1)", "alnum(#)"],
            Content::Text if *length < TITLE_LENGTH.end => &[MODEL_NUMBER],
            _ => &[],
        };
        whole_keys.push(all.len());
        all.extend(
            keys.iter().chain(derived).map(|form| Feature::new(Family::Equal, each(form).join(" = "))),
        );
        if *content == Content::Instant {
            let seconds = Feature::new(Family::Distance(10.0), call("difference", each("timestamp(#)")));
            all.extend(can_run(&seconds.predicate(0)).then_some(seconds));
        }
        let mut add = |is_apt: bool, family, name| {
            all.extend(is_apt.then(|| Feature::new(family, call(name, each("#")))))
        };
        add(*length < 30.0, Family::Edits, "levenshtein");
        add((8.0..40.0).contains(length), Family::Similarity(0.4), "edit_similarity");
        add(is_prose, Family::Similarity(0.1), "jaccard");
    }
    if let Some((_, of, grams)) = fullest.filter(|_| purpose == Purpose::Guided) {
        for (key, ranking) in
            whole_keys.into_iter().flat_map(|key| sides.iter().map(move |&side| (key, side)))
        {
            all.push(Feature::new(
                Family::Best { of, ranking, key },
                format!("best(tfidf({}))", in_order(&grams, ranking)),
            ));
        }
    }
    all
}
