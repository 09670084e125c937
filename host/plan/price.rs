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
/// All the rounds of a search for `best`, for one row. It is a rough guess that only progress goes by.
pub const BEST_ROW: f64 = 10_000.0;
/// How many times as fast as all the CPU's cores devices are at work on single pairs. It is assumed, and has not been measured.
pub const DEVICE_GAIN: f64 = 20.0;
