//! Translates a model that Splink has saved into a rule: each comparison is a term of one sum.
//!
//! Invariant: no level is dropped or approximated without a word. SQL that has no translation is an error, and each known
//! [difference](differences) that bears on a model is a comment in its rules.

mod conditions;
mod differences;
mod sql;
mod terms;
mod values;

use std::path::Path;

use differences::Difference;
use serde::Deserialize;
use terms::{Comparison, rounded};
use values::{Translator, reader_name};

use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::message::{listed, quoted};
use crate::rules::ast::is_name_char;
use crate::rules::{RESERVED, Rules};
use crate::table::Table;

/// The name of the whole sum.
const TOTAL: &str = "match_weight";
/// Splink's prior, where a model states none.
const PRIOR: f64 = 0.0001;

/// A model that Splink 4 or 5 has saved with `save_model_to_json`, in its DuckDB or Spark dialect.
#[derive(Clone, Debug)]
pub struct SplinkModel {
    name: String,
    settings: Settings,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(expecting = "a model that Splink has saved")]
struct Settings {
    link_type: Option<String>,
    probability_two_random_records_match: Option<f64>,
    sql_dialect: Option<String>,
    unique_id_column_name: Option<String>,
    comparisons: Vec<Comparison>,
}

impl SplinkModel {
    /// Reads a model's file.
    #[doc = example!(r#"let model = SplinkModel::read("rules/splink-model.json")?;"#)]
    /// # Errors
    /// If the file cannot be read, or is not a model.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        let json = std::fs::read(path).map_err(|error| Error::reading(&name, " the model", error))?;
        Self::named(name, &json)
    }

    /// Reads a model's JSON.
    #[doc = example!(r#"let model = SplinkModel::parse(&std::fs::read_to_string("rules/splink-model.json")?)?;"#)]
    /// # Errors
    /// If the text is not a model.
    pub fn parse(json: &str) -> Result<Self> {
        Self::named("model".to_owned(), json.as_bytes())
    }

    fn named(name: String, json: &[u8]) -> Result<Self> {
        match serde_json::from_slice(json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json)) {
            Ok(settings) => Ok(Self { name, settings }),
            Err(error) => {
                let cause = error.to_string();
                let cause = cause.split(" at line ").next().unwrap_or_default();
                Err(Error::input(format!(
                    "{name}:{}: this is not a Splink model ({cause}); save one with linker.misc.save_model_to_json",
                    error.line()
                )))
            }
        }
    }

    /// The rule that holds for every pair whose match probability is at least this. Printed, it is a rule file.
    #[doc = example!(
        r#"let rules = SplinkModel::read("rules/splink-model.json")?.at_probability(0.9)?;"#,
        r#"std::fs::write(folder.path().join("model.rules"), rules.to_string())?;"#,
    )]
    /// # Errors
    /// If the probability is not between 0 and 1, or as [`Self::at_weight`].
    pub fn at_probability(&self, probability: f64) -> Result<Rules> {
        let weight = log_odds(probability).ok_or_else(|| {
            Error::input(format!("the probability is {probability}; give one between 0 and 1, such as 0.9"))
        })?;
        self.at_weight(weight)
    }

    /// The rule that holds for every pair whose match weight is at least this.
    #[doc = example!(r#"let rules = SplinkModel::read("rules/splink-model.json")?.at_weight(4.0)?;"#)]
    /// # Errors
    /// If a level's SQL cannot be translated. The message names the comparison and the level.
    pub fn at_weight(&self, weight: f64) -> Result<Rules> {
        if weight.is_nan() || weight.abs() > limits::WEIGHT as f64 {
            return Err(Error::input(format!(
                "the weight is {weight}; give a match weight such as 4 or -2.5"
            )));
        }
        let names = self.term_names();
        let mut translator = Translator { is_spark: self.is_spark()?, ..Translator::default() };
        // A later level may show that a column is a number, which changes how an earlier one compares it.
        self.terms(&names, &mut translator)?;
        let terms = self.terms(&names, &mut translator)?;
        let prior = self.settings.probability_two_random_records_match.unwrap_or(PRIOR);
        let prior = log_odds(prior).ok_or_else(|| {
            self.error(format!("probability_two_random_records_match is {prior}; it must be between 0 and 1"))
        })?;
        let sum =
            format!("{} {} {}", names.join(" + "), if prior < 0.0 { '-' } else { '+' }, rounded(prior.abs()));
        let body = format!(
            "{}{terms}let {TOTAL} = {sum}\n\nmatch: {TOTAL} >= {}\n",
            readers(&translator),
            rounded(weight)
        );
        translator.differences.extend([Difference::Rounding, Difference::Blanks]);
        translator.differences.extend(is_one_sided(&Rules::parse(&body)?).then_some(Difference::OneSided));
        let untrained =
            self.settings.comparisons.iter().zip(&names).filter(|(comparison, _)| comparison.is_untrained());
        let untrained = Vec::from_iter(untrained.map(|(_, name)| name.as_str()));
        let note = (!untrained.is_empty()).then(|| {
            format!(
                "Some levels of {} were never trained, and have Splink's default m and u.",
                listed(untrained)
            )
        });
        let differences = translator.differences.iter().map(|difference| format!("- {}", difference.text()));
        let comments = self
            .usage()
            .into_iter()
            .chain(note.clone())
            .chain([String::new(), "Known differences from Splink:".to_owned()])
            .chain(differences);
        let comments = String::from_iter(
            comments
                .map(|line| format!("# {}", line.replace(['\r', '\n'], " ")).trim_end().to_owned() + "\n"),
        );
        Ok(Rules::parse(&format!("{comments}\n{body}"))?
            .with_note(note.map(|note| format!("{}: {note}", self.name))))
    }

    fn error(&self, message: String) -> Error {
        Error::input(format!("{}: {message}", self.name))
    }

    fn is_spark(&self) -> Result<bool> {
        match self.settings.sql_dialect.as_deref().unwrap_or("duckdb") {
            _ if self.settings.comparisons.is_empty() => {
                Err(self.error("the model has no comparisons; add some, and save it again".to_owned()))
            }
            "duckdb" => Ok(false),
            "spark" | "databricks" => Ok(true),
            other => Err(self.error(format!(
                "its SQL is for {}; save the model from Splink's DuckDB or Spark back end",
                quoted(other)
            ))),
        }
    }

    /// For each comparison, a name that rules allow and no other has.
    fn term_names(&self) -> Vec<String> {
        let mut names = Vec::<String>::new();
        for (number, comparison) in (1..).zip(&self.settings.comparisons) {
            let stated = comparison
                .output_column_name
                .as_deref()
                .unwrap_or_default()
                .trim_matches(|c| !is_name_char(c));
            let mut name = stated.replace(|c| !is_name_char(c), "_");
            if !name.starts_with(char::is_alphabetic) || name.to_lowercase().starts_with(&reader_name(0)) {
                name.insert_str(0, &format!("term{number}_"));
            }
            while names
                .iter()
                .map(String::as_str)
                .chain(RESERVED)
                .chain([TOTAL])
                .any(|taken| taken.to_lowercase() == name.to_lowercase())
            {
                name += &format!("_{number}");
            }
            names.push(name);
        }
        names
    }

    /// A `let` for each comparison.
    fn terms(&self, names: &[String], translator: &mut Translator) -> Result<String> {
        let term = |(comparison, name): (&Comparison, &String)| {
            let shown = quoted(comparison.output_column_name.as_deref().unwrap_or(name));
            let levels = comparison
                .levels(translator)
                .map_err(|cause| self.error(format!("the comparison {shown} {cause}")))?;
            Ok(format!("let {name} = levels(\n    {})\n", levels.join(",\n    ")))
        };
        self.settings.comparisons.iter().zip(names).map(term).collect()
    }

    /// The first comments of the rule file.
    fn usage(&self) -> Vec<String> {
        let tables = match self.settings.link_type.as_deref() {
            Some("link_only") => "two tables",
            Some("link_and_dedupe") => "your tables stacked as one",
            _ => "one table",
        };
        let id = self.settings.unique_id_column_name.as_deref().unwrap_or("unique_id");
        vec![
            "A Splink model. Its blocking rules are left out, since this finds every pair that reaches the threshold.".to_owned(),
            format!("Run it on {tables}, with {} as the id.", quoted(id)),
        ]
    }
}

/// A `let` for each format of dates.
fn readers(translator: &Translator) -> String {
    translator
        .readers
        .iter()
        .enumerate()
        .map(|(index, body)| format!("let {}(x) = {body}\n", reader_name(index)))
        .collect()
}

fn log_odds(probability: f64) -> Option<f64> {
    (probability > 0.0 && probability < 1.0).then(|| libm::log2(probability / (1.0 - probability)))
}

/// Whether exchanging the two rows could change the verdict. A rule of one table has a second conjunction if so.
fn is_one_sided(rules: &Rules) -> bool {
    let table = Table::from_rows("columns", rules.columns().unwrap_or_default(), Vec::<Vec<String>>::new());
    table
        .and_then(|table| crate::bind::Bound::new(rules, &[table], &mut Vec::new()))
        .is_ok_and(|bound| bound.conjunctions.len() > 1)
}
