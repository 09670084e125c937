//! The command line's grammar.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};
use hyperblocker::GpuOptions;
use hyperblocker::internal::Variant;

/// Finds the pairs of rows that may be the same entity, by rules, exactly and fast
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
    /// Write every pair of rows for which some rule holds
    Block(Block),
    /// Show the plan and what it will cost, or why one pair does or does not come out
    Explain(Explain),
    /// Score the rules against known matches
    Eval(Eval),
    /// Write rules that find known matches in few pairs, or starting rules where none are known
    Learn(Learn),
    /// Ask about the pairs that would teach `learn --goal f1` most, and save the answers
    Label(Label),
    /// Time predicates, and train the paper's cost network on the timings
    Calibrate(Calibrate),
    /// Write a synthetic table with duplicates, the same for the same arguments
    Generate(Generate),
    /// Check this machine's GPUs against its CPU, time both, and write a report to send to the project
    GpuCheck(GpuCheck),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
#[command(group = ArgGroup::new("members").args(["clusters", "dedupe"]))]
pub struct Block {
    #[command(flatten)]
    pub job: Job,
    /// Write to this file, and not to standard output
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    /// The output's format [default: by OUT's extension, else csv]
    #[arg(long)]
    pub format: Option<Format>,
    /// Order pairs by left row, then right row
    #[arg(long)]
    pub sorted: bool,
    /// Add the column `rule`: the first rule that holds
    #[arg(long)]
    pub witness: bool,
    /// Add these cells of both rows; '*' is every column
    #[arg(long, value_name = "COL,...", value_delimiter = ',')]
    pub columns: Vec<String>,
    /// Add the value of each similarity
    #[arg(long)]
    pub scores: bool,
    /// Write each row's connected component, and not pairs
    #[arg(long, conflicts_with_all = ["witness", "scores"])]
    pub clusters: bool,
    /// Write the table itself, with only the first row of each cluster
    #[arg(long, conflicts_with_all = ["witness", "scores", "clusters", "count"])]
    pub dedupe: bool,
    /// Order pairs from best to worst by this measure, such as 'jaro_winkler(t.name, s.name)'
    #[arg(long, value_name = "MEASURE")]
    pub score: Option<String>,
    /// Take pairs in that order, and skip any with a row that is already taken
    #[arg(long)]
    pub one_to_one: bool,
    /// Join pairs in that order, and skip any that would make a cluster of more than N rows
    #[arg(long, value_name = "N", requires = "members")]
    pub max_cluster: Option<NonZeroUsize>,
    /// Also write each row of these tables that is in no pair, with the other id empty
    #[arg(long, value_name = "TABLE", conflicts_with_all = ["members", "count"])]
    pub unmatched: Option<Unmatched>,
    /// Add the rows of this table to LEFT, and find only the pairs that hold one of them
    #[arg(long, value_name = "FILE", conflicts_with_all = ["right", "right_sheet"])]
    pub new: Option<PathBuf>,
    /// Keep each old row in the cluster that this column names, and add the new rows to those
    #[arg(long, value_name = "COL", requires_all = ["new", "members"])]
    pub entity: Option<String>,
    /// Also write the pairs' ids to this CSV file in the same order, to join a matcher's verdicts back
    #[arg(long, value_name = "FILE", conflicts_with_all = ["members", "count"])]
    pub ids: Option<PathBuf>,
    /// Put ' before cells that a spreadsheet would run as formulas
    #[arg(long)]
    pub defuse_formulas: bool,
    /// Print only the number of pairs
    #[arg(long, conflicts_with = "clusters")]
    pub count: bool,
    /// Write the time of each stage, comparisons and peak memory
    #[arg(long, value_name = "FILE.json")]
    pub stats: Option<PathBuf>,
    #[command(flatten)]
    pub settings: Settings,
}

#[derive(Args)]
pub struct Explain {
    #[command(flatten)]
    pub job: Job,
    /// Say why the rows with these ids do or do not pair
    #[arg(long, num_args = 2, value_names = ["ID", "ID"], allow_hyphen_values = true, action = clap::ArgAction::Set)]
    pub pair: Vec<String>,
    /// Print JSON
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
#[command(mut_group("known", |group| group.required(true)))]
pub struct Eval {
    #[command(flatten)]
    pub job: Job,
    #[command(flatten)]
    pub truth: Known,
    /// Write the matches that no rule finds, with the cells that the rules read and their scores
    #[arg(long, value_name = "FILE")]
    pub missed: Option<PathBuf>,
    /// Also run the job, and write a web page of its recall, rules, blocks, clusters and some pairs
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Print JSON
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
    /// What the rules are for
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
    /// To decide matches, by F1; the truth must have non-matches too
    F1,
}

#[derive(Args)]
pub struct Label {
    #[command(flatten)]
    pub tables: Tables,
    /// Add the answers to this CSV file, and go on from any that it has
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
pub struct Generate {
    /// The number of rows
    #[arg(long, value_name = "N")]
    pub rows: u32,
    /// The kind of table
    #[arg(long, default_value = "voters")]
    pub shape: Shape,
    /// Another seed gives another table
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
    /// The rows of the largest timed job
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
    /// A rule, in place of --rules; it may be repeated, and its name left out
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
    /// Add a column with each row's file name
    #[arg(long, value_name = "NAME")]
    pub file_column: Option<String>,
    /// A cell that stands for a missing value; may be repeated
    #[arg(long = "null", value_name = "TOKEN", allow_hyphen_values = true)]
    pub nulls: Vec<String>,
    /// The character between cells, or `tab` [default: detected]
    #[arg(long, visible_alias = "sep", value_name = "CHAR", value_parser = separator)]
    pub separator: Option<char>,
    /// The text encoding, such as windows-1252 [default: detected]
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// Go on past bytes that the encoding does not allow, with a warning
    #[arg(long)]
    pub lossy: bool,
    /// The first row is data; columns are named column1, column2 and so on
    #[arg(long)]
    pub no_header: bool,
    /// The number of lines above the header [default: detected]
    #[arg(long, value_name = "N")]
    pub skip_rows: Option<usize>,
    /// The sheet of a workbook [default: the first that has the rules' columns]
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<String>,
    /// The left table's sheet
    #[arg(long, value_name = "NAME")]
    pub left_sheet: Option<String>,
    /// The right table's sheet; without RIGHT, it is in the same workbook
    #[arg(long, value_name = "NAME")]
    pub right_sheet: Option<String>,
    /// The decimal mark that number() reads [default: inferred]
    #[arg(long)]
    pub decimal_mark: Option<DecimalMark>,
    /// The order that date() reads [default: inferred]
    #[arg(long)]
    pub date_order: Option<DateOrder>,
    #[command(flatten)]
    pub engine: Engine,
}

#[derive(Args)]
#[command(next_help_heading = "Running")]
pub struct Engine {
    /// Where pairs are compared
    #[arg(long, default_value = "auto")]
    pub backend: Backend,
    /// The number of CPU threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    pub threads: Option<u16>,
    /// The number of partitions for each key [default: enough for each to fit in cache]
    #[arg(long, value_name = "M")]
    pub partitions: Option<NonZeroUsize>,
    #[command(flatten)]
    pub gpu: Gpu,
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

#[derive(Args)]
#[command(next_help_heading = "GPUs")]
pub struct Gpu {
    /// The most devices to use [default: all]
    #[arg(long, value_name = "N", hide_short_help = true)]
    pub gpus: Option<NonZeroUsize>,
    /// The threads in a block, a multiple of 32: the paper's n_t
    #[arg(long, value_name = "N", default_value_t = GpuOptions::default().interval, hide_short_help = true)]
    pub interval: u32,
    /// The blocks in a grid: the paper's n_w
    #[arg(long, value_name = "N", default_value_t = GpuOptions::default().window, hide_short_help = true)]
    pub window: u32,
    /// The streams on each device
    #[arg(long, value_name = "N", default_value_t = GpuOptions::default().streams as u8, hide_short_help = true)]
    pub streams: u8,
    /// The pairs that a stream's result buffer holds
    #[arg(long, value_name = "N", default_value_t = GpuOptions::default().result_pairs, hide_short_help = true)]
    pub result_pairs: usize,
    /// The most memory to use on each device, such as 512M or 8G [default: 4/5 of what is free]
    #[arg(long, value_name = "BYTES", value_parser = bytes, hide_short_help = true)]
    pub gpu_memory: Option<usize>,
}

fn bytes(text: &str) -> Result<usize, &'static str> {
    let digits = text.trim_end_matches(char::is_alphabetic);
    let power = ["", "K", "M", "G"].iter().position(|unit| unit.eq_ignore_ascii_case(&text[digits.len()..]));
    let size = digits
        .parse::<usize>()
        .ok()
        .zip(power)
        .and_then(|(count, power)| count.checked_mul(1 << (10 * power)));
    size.ok_or("give a number of bytes, with K, M or G after it if you like")
}

fn separator(text: &str) -> Result<char, &'static str> {
    if matches!(text, "tab" | "\\t") {
        Ok('\t')
    } else {
        text.parse().map_err(|_| "give one character, or `tab`")
    }
}

/// Declares the flag's form of a library enum, so that the library's types owe nothing to clap.
macro_rules! choices {
    ($name:ident => $library:ty { $($(#[$attribute:meta])* $variant:ident),* $(,)? }) => {
        #[derive(Clone, Copy, ValueEnum)]
        pub enum $name { $($(#[$attribute])* $variant),* }

        impl From<$name> for $library {
            fn from(choice: $name) -> Self {
                match choice { $($name::$variant => Self::$variant),* }
            }
        }
    };
}

choices!(Shape => hyperblocker::internal::Shape { Voters, Songs, Vehicles });
choices!(Backend => hyperblocker::Backend { Auto, Cpu, Cuda });
choices!(DateOrder => hyperblocker::DateOrder { Dmy, Mdy, Ymd });
choices!(DecimalMark => hyperblocker::DecimalMark { #[value(alias = ".")] Point, #[value(alias = ",")] Comma });
choices!(Format => hyperblocker::Format { Csv, Tsv, #[value(name = "jsonl")] JsonLines, Parquet, Ditto, #[value(name = "ditto-txt")] DittoText });
choices!(Unmatched => hyperblocker::Unmatched { Left, Right, Both });
