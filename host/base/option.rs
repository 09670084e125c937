//! The options that messages name. A message says which option it means, and the front end spells it: `--null 'NA'`
//! for the command, `null="NA"` for Python, and the field's path for a Rust program.

use std::fmt;
use std::sync::{PoisonError, RwLock};

/// An option, as a message names it.
#[derive(Clone, Copy, Debug)]
pub struct OptionName {
    /// Its keyword, such as `date_order`.
    pub keyword: &'static str,
    /// The item that sets it in Rust.
    path: &'static str,
    /// The value that the message suggests, if any.
    pub value: Suggestion<'static>,
}

/// A value that a message suggests for an option.
#[derive(Clone, Copy, Debug)]
pub enum Suggestion<'a> {
    /// The option takes a value, and the message leaves it open.
    Any,
    /// The option is a switch, and is to be turned on.
    On,
    /// One of the option's fixed choices.
    Choice(&'a str),
    /// Any text, such as a cell.
    Text(&'a str),
}

/// Spells an option, given its keyword.
pub type Spelling = fn(&str, Suggestion) -> String;

static SPELLING: RwLock<Option<Spelling>> = RwLock::new(None);

/// Sets how every later message spells options. A front end calls it when it starts.
pub fn spell_options(spelling: Spelling) {
    *SPELLING.write().unwrap_or_else(PoisonError::into_inner) = Some(spelling);
}

impl OptionName {
    /// The option, set to one of its choices.
    pub fn choice(self, choice: &'static str) -> Self {
        Self { value: Suggestion::Choice(choice), ..self }
    }

    /// The option, set to a text.
    pub fn text(self, text: &str) -> String {
        self.spelt(Suggestion::Text(text))
    }

    fn spelt(self, value: Suggestion) -> String {
        let spelling = *SPELLING.read().unwrap_or_else(PoisonError::into_inner);
        match (spelling, value) {
            (Some(spelling), _) => spelling(self.keyword, value),
            (None, Suggestion::Any | Suggestion::On) => format!("`{}`", self.path),
            (None, Suggestion::Choice(text) | Suggestion::Text(text)) => {
                format!("`{}` with {text:?}", self.path)
            }
        }
    }
}

impl fmt::Display for OptionName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.spelt(self.value))
    }
}

macro_rules! names {
    ($($(#[$only:meta])? $name:ident: $keyword:literal, $value:ident, $path:literal;)*) => {
        $($(#[$only])? pub const $name: OptionName = OptionName { keyword: $keyword, path: $path, value: Suggestion::$value };)*
    };
}

names! {
    AGREE: "agree", Any, "Resolution::agree";
    ASK: "ask", On, "Labeller";
    ASSIGNMENT: "assignment", Any, "Resolution::assignment";
    BACKEND: "backend", Any, "Options::backend";
    CLUSTERS: "clusters", On, "Output::clusters";
    COLUMNS: "columns", Any, "Output::show_columns";
    DATE_ORDER: "date_order", Any, "Options::date_order";
    DECIMAL_MARK: "decimal_mark", Any, "Options::decimal_mark";
    DEDUPE: "dedupe", On, "Output::dedupe";
    DISTINCT: "distinct", Any, "Resolution::distinct";
    ENCODING: "encoding", Any, "ReadOptions::encoding";
    ENTITY: "entity", Any, "Output::keep_entities";
    FILE_COLUMN: "file_column", Any, "ReadOptions::file_column";
    FILL: "fill", On, "Resolution::fill";
    GOAL: "goal", Any, "Goal::f1";
    #[cfg(feature = "cuda")]
    GPU_MEMORY: "gpu_memory", Any, "GpuOptions::memory";
    ID: "id", Any, "Options::left_id";
    IDS: "ids", Any, "Blocker::write_with_ids";
    IGNORE: "ignore", Any, "Matching::ignore";
    #[cfg(feature = "cuda")]
    INTERVAL: "interval", Any, "GpuOptions::interval";
    KEEP: "keep", Any, "Resolution::keep";
    LABELS: "labels", Any, "Resolution::labels";
    LOSSY: "lossy", On, "ReadOptions::lossy";
    MATCHES: "matches", Any, "Matching::matches";
    MAX_CLUSTER: "max_cluster", Any, "Output::max_cluster";
    MAX_PAIRS: "max_pairs", Any, "Goal::max_pairs";
    NEW: "new", Any, "Table::with_new_rows";
    NO_HEADER: "no_header", On, "ReadOptions::no_header";
    NO_QUOTES: "no_quotes", On, "ReadOptions::no_quotes";
    NULLS: "null", Any, "Options::nulls";
    ON: "on", Any, "Matching::on";
    ONE_TO_ONE: "one_to_one", On, "Output::one_to_one";
    PAIR: "pair", Any, "Blocker::explain_pair";
    PARTITIONS: "partitions", Any, "Options::partitions";
    PAST_YEARS: "past_years", On, "Options::past_years";
    PREVIOUS: "previous", Any, "Resolution::previous";
    PROBABILITY: "probability", Any, "Matching::probability";
    RECALL: "recall", Any, "Goal::recall";
    REPORT: "report", Any, "Answer::report";
    ROW_NUMBERS: "row_numbers", On, "Options::left_id_columns";
    RULES: "rules", Any, "Matching::rules";
    SAVE_RULES: "save_rules", Any, "Answer::rules";
    SCORE: "score", Any, "Rules::scored_by";
    SCORES: "scores", On, "Output::scores";
    SEPARATOR: "separator", Any, "ReadOptions::separator";
    #[cfg(feature = "xlsx")]
    SHEET: "sheet", Any, "ReadOptions::sheet";
    SKIP_ROWS: "skip_rows", Any, "ReadOptions::skip_rows";
    #[cfg(feature = "cuda")]
    STREAMS: "streams", Any, "GpuOptions::streams";
    THREADS: "threads", Any, "Options::threads";
    TIES: "ties", Any, "Resolution::ties";
    TRUTH: "truth", Any, "Truth::read";
    TRUTH_CLUSTERS: "truth_clusters", Any, "Truth::read_clusters";
    UNMATCHED: "unmatched", Any, "Output::unmatched";
    #[cfg(feature = "cuda")]
    WINDOW: "window", Any, "GpuOptions::window";
    WITNESS: "witness", On, "Output::witness";
}

/// Parses a flag that counts from 1 to `most`.
pub fn count(most: u64) -> clap::builder::RangedU64ValueParser<usize> {
    clap::builder::RangedU64ValueParser::new().range(1..=most)
}

/// Reads a keyword that counts from 1, and may be left out.
pub fn nonzero<'de, D: serde::Deserializer<'de>>(keyword: D) -> Result<Option<usize>, D::Error> {
    Ok(<Option<std::num::NonZeroUsize> as serde::Deserialize>::deserialize(keyword)?.map(usize::from))
}
