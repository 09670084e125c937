//! The nanoseconds that each step of a join takes, from profiles on one core with AVX-512. Only their
//! ratios matter.

/// Hashing a row's key and finding its block.
pub const KEYED_ROW: f64 = 14.0;
/// Laying a row out in its block; and what sorting it, and each of its sketches, add.
pub const MEMBER: f64 = 20.0;
pub const SORTED_MEMBER: f64 = 40.0;
pub const SKETCHED_MEMBER: f64 = 10.0;
/// Filing one signature of a candidate, and each sketch word that goes with it.
pub const ENTRY: f64 = 30.0;
pub const ENTRY_WORD: f64 = 8.0;
/// Looking up one signature of a probe.
pub const LOOKUP: f64 = 20.0;
/// Starting on a range of candidates, and the cache miss for each word of their sketches.
pub const UNIT: f64 = 25.0;
pub const UNIT_WORD: f64 = 15.0;
/// Testing one word of a candidate's first sketch, and testing a later sketch.
pub const SKETCH_WORD: f64 = 0.2;
pub const LATER_FILTER: f64 = 8.0;
/// Queueing a pair that has passed the filters.
pub const SURVIVOR: f64 = 12.0;
/// Fetching and comparing two value ids.
pub const COMPARE_IDS: f64 = 4.0;
/// In a join on pieces: copying a row's record, and grouping it under a piece of the first predicate and of the second.
pub const PIECE_MEMBER: f64 = 20.0;
pub const OUTER_PIECE: f64 = 18.0;
pub const INNER_PIECE: f64 = 16.0;
/// For each word that its scan reads: laying that out for a member of a group, and testing it for a pair.
pub const PIECE_PLANE: f64 = 2.0;
pub const PIECE_PAIR: f64 = 0.12;
/// The words that each term of a ceiling counts for.
pub const CEILING_WORDS: f64 = 1.8;
/// Testing a pair that the scan lets through.
pub const PIECE_SURVIVOR: f64 = 8.0;
/// Pricing one branch.
pub const PRICING: f64 = 1e6;
/// Finding and testing a candidate of a sum. It is a rough guess, which only picks the splits that are priced.
pub const COVERED_PAIR: f64 = 60.0;
/// All the rounds of a search for `best`, for one row. It is a rough guess, which a trial replaces where the score is a measure.
pub const BEST_ROW: f64 = 10_000.0;
/// How many times as fast as all the CPU's cores devices are at work on single pairs. It is assumed, and has not been measured.
pub const DEVICE_GAIN: f64 = 20.0;
