//! The stated limits. Passing one is an error that names it; nothing is ever cut short.

/// Bytes in a cell that a job reads.
pub const CELL_BYTES: usize = 16 << 20;
/// Bytes in a line of a pipe or a compressed file.
pub const STREAMED_LINE_BYTES: usize = 128 << 20;
/// Rows in a table. Row numbers are `u32`, and indexes need some room above them.
pub const ROWS: usize = 2_000_000_000;
/// Distinct values among the columns that are compared with each other, and distinct tokens in them.
pub const DISTINCT_VALUES: usize = u32::MAX as usize - 1;
/// Signatures that the index of one partition holds.
pub const INDEX_ENTRIES: usize = 4_000_000_000;
/// Columns in a table.
pub const COLUMNS: usize = 65_536;
/// Numbers in a vector.
pub const DIMENSIONS: usize = 65_536;
/// Bytes in a rule file.
pub const RULE_FILE_BYTES: usize = 4 << 20;
/// Rules in a job.
pub const RULES: usize = 5_000;
/// Predicates that a rule joins by `and`.
pub const PREDICATES: usize = 1_000;
/// Predicates in a rule, with those inside `or`, `not` and `levels`.
pub const NESTED_PREDICATES: usize = 10_000;
/// The conjunctions that a rule stands for, where `best` is inside `or`.
pub const ALTERNATIVES: usize = 256;
/// The names, operands and operators that a rule file's uses of names expand to.
pub const EXPANSION: usize = 200_000;
/// Brackets, calls and names inside one another.
pub const DEPTH: usize = 100;
/// The size of a weight, or of a sum's threshold.
pub const WEIGHT: i64 = 1_000_000;
/// The size of the factor before `rarity`, and of its cap.
pub const RARITY_FACTOR: i64 = 1_000;
/// The ways to choose one item from each of a row's lists, where one condition has `any` of several.
pub const ITEM_CHOICES: usize = 1_000_000;
/// Functions inside one another in an operand.
pub const NESTING: usize = 32;
/// Bytes of a compiled pattern.
pub const PATTERN_BYTES: usize = 10 << 20;
/// Digits in a threshold.
pub const THRESHOLD_DIGITS: usize = 18;
/// The matches that a file of known clusters stands for.
pub const CLUSTER_MATCHES: usize = 200_000_000;
