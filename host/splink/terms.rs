//! Translates one comparison of a model into a term of a sum: each level's condition, with its weight.

use serde::Deserialize;

use super::differences::Difference;
use super::sql::Sql;
use super::values::{Translator, column};
use crate::base::message::quoted;
use crate::rules::Rules;

/// What Splink takes for a level that its training never met, and the least that it takes for any.
const UNOBSERVED: f64 = 1e-6;
const LEAST: f64 = 1e-300;

#[derive(Clone, Debug, Deserialize)]
pub struct Comparison {
    pub output_column_name: Option<String>,
    comparison_levels: Vec<Level>,
}

#[derive(Clone, Debug, Deserialize)]
struct Level {
    sql_condition: String,
    label_for_charts: Option<String>,
    #[serde(default)]
    is_null_level: bool,
    m_probability: Option<Probability>,
    u_probability: Option<Probability>,
    tf_adjustment_column: Option<String>,
    tf_adjustment_weight: Option<f64>,
    tf_minimum_u_value: Option<f64>,
    #[serde(default)]
    disable_tf_exact_match_detection: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "a probability")]
enum Probability {
    Number(f64),
    Unobserved(#[expect(dead_code, reason = "any text says so")] String),
}

/// A weight with six places at most.
pub fn rounded(weight: f64) -> String {
    crate::rules::decimal((weight * 1e6).round() as i64)
}

impl Level {
    fn is_else(&self) -> bool {
        self.sql_condition.trim().eq_ignore_ascii_case("else")
    }
}

impl Comparison {
    /// Whether Splink's defaults stand in for some level's m or u.
    pub fn is_untrained(&self) -> bool {
        self.comparison_levels.iter().any(|level| {
            !level.is_null_level && (level.m_probability.is_none() || level.u_probability.is_none())
        })
    }

    /// Each level as `levels` takes it. An error names the level.
    pub fn levels(&self, translator: &mut Translator) -> Result<Vec<String>, String> {
        if !self.comparison_levels.last().is_some_and(Level::is_else) || self.comparison_levels.len() < 2 {
            return Err(
                "has no level before an `ELSE` level that ends it; add one, and save the model again"
                    .to_owned(),
            );
        }
        let level = |(at, level): (usize, &Level)| {
            self.level(at, translator).map_err(|cause| {
                let label = level.label_for_charts.as_deref().map_or(String::new(), |label| format!(" ({})", quoted(label)));
                format!(
                    "cannot be translated at level {}{label}: {cause}. Its SQL is {}. Compute what it needs as a column and compare \
                     that, or write this term by hand",
                    at + 1,
                    quoted(&Vec::from_iter(level.sql_condition.split_whitespace()).join(" "))
                )
            })
        };
        self.comparison_levels.iter().enumerate().map(level).collect()
    }

    fn level(&self, at: usize, translator: &mut Translator) -> Result<String, String> {
        let level = &self.comparison_levels[at];
        let [m, u] = self.probabilities(at)?;
        let mut weight = if level.is_null_level { 0.0 } else { libm::log2(m / u) };
        if level.is_else() {
            return Ok(format!("else -> {}", rounded(weight)));
        }
        let sql = Sql::parse(&level.sql_condition, translator.is_spark)?;
        let condition = translator.condition(&sql, true)?.text();
        let factor = level.tf_adjustment_weight.unwrap_or(1.0);
        let mut rarity = String::new();
        if let Some(name) =
            level.tf_adjustment_column.as_deref().filter(|_| factor != 0.0 && !level.is_null_level)
        {
            let name = name.trim_matches(['"', '`']);
            // Splink replaces the exact level's u by the value's own frequency.
            let exact = if level.disable_tf_exact_match_detection {
                at
            } else {
                self.exact_level(name, translator.is_spark)?
            };
            weight += factor * libm::log2(self.probabilities(exact)?[1]);
            let mut operand =
                |side| translator.value(&Sql::Name(format!("{name}_{side}"))).map(|operand| operand.text());
            let [x, y] = [operand('l')?, operand('r')?];
            let cap = level
                .tf_minimum_u_value
                .filter(|&least| least > 0.0)
                .map_or(String::new(), |least| format!(", {}", rounded(-libm::log2(least))));
            let factor = if factor == 1.0 { String::new() } else { format!("{} * ", rounded(factor)) };
            rarity = format!(" + {factor}rarity({x}, {y}{cap})");
            translator.differences.insert(Difference::Frequencies);
            translator.differences.extend(
                (!level.sql_condition.contains(&format!("{name}_"))).then_some(Difference::BlankFrequencies),
            );
        }
        let text = format!("{condition} -> {}{rarity}", rounded(weight));
        // The parser's own checks, such as of a pattern or a threshold, are made here so that an error can name the level.
        let checked = Rules::parse(&format!("{}r: levels({text}) >= 0", super::readers(translator)));
        checked.map(|_| text).map_err(|error| {
            error
                .to_string()
                .lines()
                .next()
                .unwrap_or_default()
                .splitn(2, ": ")
                .last()
                .unwrap_or_default()
                .to_owned()
        })
    }

    /// A level's m and u. Where they were not trained, they are Splink's defaults, which go by its place among the levels.
    fn probabilities(&self, at: usize) -> Result<[f64; 2], String> {
        let counted = |levels: &[Level]| levels.iter().filter(|level| !level.is_null_level).count() as f64;
        let all = counted(&self.comparison_levels);
        let later = counted(&self.comparison_levels[at + 1..]);
        let (m, weight) = match later + 1.0 >= all {
            true => (0.95, 10.0),
            false => (0.05 / (all - 1.0), -5.0 + 8.0 * later / (all - 2.0).max(1.0)),
        };
        let level = &self.comparison_levels[at];
        let read = |stated: &Option<Probability>, default: f64| match *stated {
            None => Ok(default),
            Some(Probability::Unobserved(_)) => Ok(UNOBSERVED),
            Some(Probability::Number(number)) if number >= 0.0 => Ok(number.max(LEAST)),
            Some(Probability::Number(number)) => Err(format!("{number} is not a probability")),
        };
        Ok([read(&level.m_probability, m)?, read(&level.u_probability, m / libm::exp2(weight))?])
    }

    /// The place of the level at which this column is equal in the two rows.
    fn exact_level(&self, name: &str, is_spark: bool) -> Result<usize, String> {
        let is_exact = |level: &Level| {
            Sql::parse(&level.sql_condition, is_spark).is_ok_and(|sql| match sql.call() {
                ("=", both) => {
                    both.iter().all(|sql| column(sql).is_some_and(|(_, own)| own.eq_ignore_ascii_case(name)))
                }
                _ => false,
            })
        };
        let found = self.comparison_levels.iter().position(is_exact);
        found.ok_or_else(|| {
            format!("its term frequency needs a level at which {} is equal, and there is none", quoted(name))
        })
    }
}
