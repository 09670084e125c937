//! The command line's grammar.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use hyperblocker::internal::{Shape, Variant};
use hyperblocker::{Format, Matches, Matching, Options, Output, ReadOptions, Resolution};

/// Finds the rows that are the same entity, with rules or without, exactly and fast
#[derive(Parser)]
#[command(name = "hyperblocker", version, arg_required_else_help = true)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Print errors only: no progress, notes or summary
    #[arg(short, long, global = true)]
    pub quiet: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Write a table with one row for each entity. It needs no rules and no labels
    Dedupe(Box<Dedupe>),
    /// Write each row of a table beside its match in another. It needs no rules and no labels
    Link(Box<Link>),
    /// Write every pair of rows for which some rule holds
    Block(Box<Block>),
    /// Show the plan and what it will cost, or why one pair does or does not come out
    Explain(Explain),
    /// Score the rules, or the result that the flags of `block` make of them, against known matches
    Eval(Eval),
    /// Write rules that find known matches in few pairs, or starting rules where none are known
    Learn(Learn),
    /// Ask whether pairs of rows match, and save the answers for `dedupe`, `link` or `learn --goal f1`
    Label(Label),
    /// Write a model that Splink has saved as a rule, which needs no blocking keys
    FromSplink(FromSplink),
    /// Time predicates, and train the paper's cost network on the timings
    Calibrate(Calibrate),
    /// Write a synthetic table with duplicates, the same for the same arguments
    Generate(Generate),
    /// Check this machine's GPUs against its CPU, time both, and write a report to send to the project
    GpuCheck(GpuCheck),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

/// Hides flags of a shared struct that do nothing for one command.
fn hiding(ids: &'static [&str]) -> impl Fn(clap::Arg) -> clap::Arg {
    |flag| if ids.contains(&flag.get_id().as_str()) { flag.hide(true) } else { flag }
}

/// The flags that change how a result is written, and not which rows are together. `eval` and `explain` pass over them.
const OF_WRITING: &[&str] =
    &["sorted", "witness", "scores", "unmatched", "defuse_formulas", "keep", "fill", "previous"];

#[derive(Args)]
#[command(mut_args(hiding(&["ties", "assignment"])))]
pub struct Dedupe {
    /// The table: a file, a folder, a glob in quotes, or - for standard input
    pub table: PathBuf,
    #[arg(hide = true)]
    pub more: Vec<PathBuf>,
    /// Write every row with its cluster, and drop none
    #[arg(long)]
    pub clusters: bool,
    /// With --clusters, add the row that each row was joined through, the rule and the score
    #[arg(long)]
    pub witness: bool,
    #[command(flatten)]
    pub finishing: Finishing,
}

#[derive(Args)]
#[command(mut_args(hiding(&["distinct", "agree", "keep", "fill", "previous"])))]
pub struct Link {
    #[command(flatten)]
    pub tables: Tables,
    /// How many partners a row has [default: inferred]
    #[arg(long, value_name = "KIND")]
    pub matches: Option<Matches>,
    #[command(flatten)]
    pub finishing: Finishing,
}

/// The flags of both `dedupe` and `link`.
#[derive(Args)]
#[command(about = None, long_about = None)]
pub struct Finishing {
    /// Write to this file, and not to standard output
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    /// The output's format [default: by OUT's extension, else csv]
    #[arg(long)]
    pub format: Option<Format>,
    /// Write these cells of each row; '*' is every column [default: all, and none with --clusters]
    #[arg(long, value_name = "COL,...", value_delimiter = ',')]
    pub columns: Vec<String>,
    /// Put ' before CSV cells that a spreadsheet would run as formulas
    #[arg(long)]
    pub defuse_formulas: bool,
    /// Write a web page on which to check the result, and to correct it
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    #[command(flatten)]
    pub earlier: Earlier,
    /// Put questions first, and add the answers to the file of --labels
    #[arg(long, requires = "labels")]
    pub ask: bool,
    /// Use this rule file, and learn no rules
    #[arg(long, value_name = "PATH")]
    pub rules: Option<PathBuf>,
    /// A rule, in place of --rules. Repeat it for several rules
    #[arg(short, long = "rule", value_name = "RULE", conflicts_with = "rules")]
    pub expressions: Vec<String>,
    /// With your own rules, order pairs from best to worst by this measure or sum [default: the rules' first sum]
    #[arg(long, value_name = "MEASURE")]
    pub score: Option<String>,
    /// Write the rules to this file, to read, edit or pass to --rules
    #[arg(long, value_name = "FILE")]
    pub save_rules: Option<PathBuf>,
    #[command(flatten)]
    pub matching: Matching,
    #[command(flatten)]
    pub settings: Settings,
}

#[derive(Args)]
pub struct Block {
    #[command(flatten)]
    pub job: Job,
    /// Write to this file, and not to standard output
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    /// The output's format [default: by OUT's extension, else csv]
    #[arg(long)]
    pub format: Option<Format>,
    #[command(flatten)]
    pub shaping: Shaping,
    /// Add these cells of both rows; '*' is every column
    #[arg(long, value_name = "COL,...", value_delimiter = ',')]
    pub columns: Vec<String>,
    /// Also write the pairs' ids to this CSV file in the same order, to join a matcher's verdicts back
    #[arg(long, value_name = "FILE", conflicts_with = "count")]
    pub ids: Option<PathBuf>,
    /// Print only the number of pairs
    #[arg(long, conflicts_with_all = ["clusters", "dedupe", "unmatched"])]
    pub count: bool,
    /// Write the time of each stage, comparisons and peak memory
    #[arg(long, value_name = "FILE.json")]
    pub stats: Option<PathBuf>,
    #[command(flatten)]
    pub settings: Settings,
}

/// The flags that say how the rules' pairs become a result.
#[derive(Args)]
#[command(about = None, long_about = None)]
pub struct Shaping {
    #[command(flatten)]
    pub output: Output,
    /// Order pairs from best to worst by this measure or sum, such as 'jaro_winkler(t.name, s.name)'
    #[arg(long, value_name = "MEASURE")]
    pub score: Option<String>,
    /// Add the rows of this table to LEFT, and find only the pairs that hold one of them
    #[arg(long, value_name = "FILE", conflicts_with_all = ["right", "right_sheet"])]
    pub new: Option<PathBuf>,
    /// Keep each old row in the cluster that this column names, and add the new rows to those
    #[arg(long, value_name = "COL")]
    pub entity: Option<String>,
    #[command(flatten)]
    pub earlier: Earlier,
    #[command(flatten)]
    pub resolution: Resolution,
}

/// The files that a result keeps to.
#[derive(Args)]
#[command(about = None, long_about = None)]
pub struct Earlier {
    /// Obey these answers: left_id,right_id,label, with 1 for a match and 0 for none. dedupe and link also learn from them
    #[arg(long, value_name = "FILE")]
    pub labels: Option<PathBuf>,
    /// An earlier result of --clusters. Each cluster takes the id that most of its rows had there
    #[arg(long, value_name = "CLUSTERS")]
    pub previous: Option<PathBuf>,
}

#[derive(Args)]
#[command(mut_args(hiding(OF_WRITING)))]
pub struct Explain {
    #[command(flatten)]
    pub job: Job,
    #[command(flatten)]
    pub shaping: Shaping,
    /// Say why the rows with these ids do or do not pair, and show any chain of pairs between them
    #[arg(long, num_args = 2, value_names = ["ID", "ID"], allow_hyphen_values = true, action = clap::ArgAction::Set)]
    pub pair: Vec<String>,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
    /// Print the execution tree for Graphviz
    #[arg(long, conflicts_with_all = ["json", "pair"])]
    pub dot: bool,
    /// Also run the job, and write a web page of its recall, rules, blocks, clusters and some pairs
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    #[command(flatten)]
    pub settings: Settings,
}

#[derive(Args)]
#[command(mut_group("known", |group| group.required(true)), mut_args(hiding(OF_WRITING)))]
pub struct Eval {
    #[command(flatten)]
    pub job: Job,
    #[command(flatten)]
    pub shaping: Shaping,
    #[command(flatten)]
    pub truth: Known,
    /// Write the matches that no rule finds, with the cells that the rules read and their scores
    #[arg(long, value_name = "FILE")]
    pub missed: Option<PathBuf>,
    /// Also run the job, and write a web page of its recall, rules, blocks, clusters and some pairs
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub settings: Settings,
}

#[derive(Args)]
pub struct Learn {
    #[command(flatten)]
    pub tables: Tables,
    #[command(flatten)]
    pub truth: Known,
    /// What the rules will be used for
    #[arg(long, default_value = "candidates")]
    pub goal: Goal,
    /// Give the fewest pairs that reach this recall, such as 0.98
    #[arg(long, value_name = "R", requires = "known")]
    pub recall: Option<f64>,
    /// Give the best recall within this many pairs [default without --recall: 5 for each row]
    #[arg(long, value_name = "N")]
    pub max_pairs: Option<u64>,
    /// Write the rules to this file, and not to standard output
    #[arg(short, long, value_name = "RULES")]
    pub output: Option<PathBuf>,
    /// Also run the job, and write a web page of its recall, rules, blocks, clusters and some pairs
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Print the report as JSON
    #[arg(long, requires = "output")]
    pub json: bool,
    #[command(flatten)]
    pub settings: Settings,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Goal {
    /// To find candidates for a matcher
    Candidates,
    /// To decide matches, as `dedupe` and `link` do; any truth should have non-matches too
    F1,
}

#[derive(Args)]
pub struct Label {
    #[command(flatten)]
    pub tables: Tables,
    /// Add the answers to this CSV file. If it has answers already, continue from those
    #[arg(short, long, value_name = "LABELS")]
    pub output: PathBuf,
    /// Answer from this complete list of the matches, to measure what labelling gives
    #[arg(long, value_name = "MATCHES", requires = "questions")]
    pub answers: Option<PathBuf>,
    /// Stop after this many answers
    #[arg(long, value_name = "N")]
    pub questions: Option<usize>,
    #[command(flatten)]
    pub settings: Settings,
}

#[derive(Args)]
pub struct Calibrate {
    /// The table to time the rules on [default: a generated one, with every measure]
    #[arg(requires = "rules")]
    pub left: Option<PathBuf>,
    /// The table whose rows are `s`
    pub right: Option<PathBuf>,
    /// The rules whose predicates are timed
    #[arg(long, value_name = "PATH", requires = "left")]
    pub rules: Option<PathBuf>,
    /// Train on this timing log, and time nothing; may be repeated
    #[arg(long, value_name = "LOG", conflicts_with = "left")]
    pub from: Vec<PathBuf>,
    /// Score the model on this log [default: a fifth of the timings, held out]
    #[arg(long, value_name = "LOG")]
    pub test: Option<PathBuf>,
    /// Write the timings to this CSV file
    #[arg(long, value_name = "LOG")]
    pub log: Option<PathBuf>,
    /// Write the model to this file
    #[arg(short, long, value_name = "MODEL")]
    pub output: PathBuf,
    #[command(flatten)]
    pub settings: Settings,
}

#[derive(Args)]
pub struct FromSplink {
    /// The JSON file of a Splink 4 or 5 model, for DuckDB or Spark
    #[arg(value_name = "MODEL.json")]
    pub model: PathBuf,
    /// The least match probability of a pair
    #[arg(long, value_name = "P", default_value_t = 0.5)]
    pub probability: f64,
    /// The least match weight of a pair, in place of a probability
    #[arg(long, value_name = "W", conflicts_with = "probability", allow_negative_numbers = true)]
    pub weight: Option<f64>,
    /// Write the rules to this file, and not to standard output
    #[arg(short, long, value_name = "RULES")]
    pub output: Option<PathBuf>,
}

#[derive(Args)]
pub struct Generate {
    /// The number of rows
    #[arg(long, value_name = "N")]
    pub rows: u32,
    /// The kind of table
    #[arg(long, default_value = "voters")]
    pub shape: Shape,
    /// The random seed. The same seed gives the same table
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// Write the CSV to this file, and not to standard output
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    /// Write the true matches to this file
    #[arg(long, value_name = "MATCHES")]
    pub truth: Option<PathBuf>,
}

#[derive(Args)]
pub struct GpuCheck {
    /// The number of rows in the largest job that is timed
    #[arg(long, value_name = "N", default_value_t = hyperblocker::GpuCheck::ROWS as u32)]
    pub rows: u32,
    /// Write the report to this file
    #[arg(short, long, value_name = "REPORT", default_value = "hyperblocker-gpu-check.txt")]
    pub output: PathBuf,
}

#[derive(Args)]
pub struct Job {
    #[command(flatten)]
    pub tables: Tables,
    /// The rule file, or a folder of YAML rules in the format of the paper's authors
    #[arg(long, value_name = "PATH", required_unless_present = "expressions")]
    pub rules: Option<PathBuf>,
    /// A rule, in place of --rules. Repeat it for several rules; their names are optional
    #[arg(short, long = "rule", value_name = "RULE", conflicts_with = "rules")]
    pub expressions: Vec<String>,
}

#[derive(Args)]
#[group(id = "known", multiple = false)]
pub struct Known {
    /// Known matches: a table with the two ids in its first two columns, and maybe a 0/1 column `label`
    #[arg(long, value_name = "MATCHES")]
    pub truth: Option<PathBuf>,
    /// Known clusters: a table of ids and their clusters, or the output of --clusters
    #[arg(long, value_name = "FILE")]
    pub truth_clusters: Option<PathBuf>,
}

#[derive(Args)]
pub struct Tables {
    /// The table whose rows are `t`: a file, a folder, a glob in quotes, or - for standard input
    pub left: PathBuf,
    /// The table whose rows are `s`; without it, pairs are found within LEFT
    pub right: Option<PathBuf>,
    #[arg(hide = true)]
    pub more: Vec<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Reading tables")]
pub struct Settings {
    /// The id column; repeat it for a composite id [default: id, else row numbers from 1]
    #[arg(long, value_name = "COL")]
    pub id: Vec<String>,
    /// The left table's id column
    #[arg(long, value_name = "COL")]
    pub left_id: Vec<String>,
    /// The right table's id column
    #[arg(long, value_name = "COL")]
    pub right_id: Vec<String>,
    /// Take row numbers from 1 as ids, even if a column is named id
    #[arg(long, conflicts_with = "id")]
    pub row_numbers: bool,
    #[command(flatten)]
    pub reading: ReadOptions,
    /// The left table's sheet
    #[arg(long, value_name = "NAME")]
    pub left_sheet: Option<String>,
    /// The right table's sheet; without RIGHT, it is in the same workbook
    #[arg(long, value_name = "NAME")]
    pub right_sheet: Option<String>,
    #[command(flatten)]
    pub options: Options,
    #[command(flatten)]
    pub experiments: Experiments,
}

#[derive(Args)]
#[command(next_help_heading = "Experiments")]
pub struct Experiments {
    /// Run variants of the engine; all but lossyHash give the same pairs
    #[arg(
        long = "variant",
        value_name = "NAME,...",
        value_delimiter = ',',
        ignore_case = true,
        hide_short_help = true
    )]
    pub variants: Vec<Variant>,
    /// Order predicates by the costs of a network that `calibrate` has trained
    #[arg(long, value_name = "MODEL", hide_short_help = true)]
    pub cost_model: Option<PathBuf>,
    /// How the selectivity that orders predicates is estimated
    #[arg(long, default_value = "sample", hide_short_help = true)]
    pub selectivity: Selectivity,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Selectivity {
    /// On a sample of a branch's candidate pairs
    Sample,
    /// By the evenness of LSH buckets, as in the paper
    Lsh,
}
