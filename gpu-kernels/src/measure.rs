//! What a similarity measure must say about itself. The parser, the planner, the indexes, both back
//! ends, the property tests and the benchmarks know a measure only through [`Measure`].

use crate::data::ArchivedValues;
use crate::ids::ValueId;
use crate::score::Score;
use crate::threshold::Threshold;

/// A character or a token. Only equality and order have meaning, not the number.
pub trait Symbol: Copy + Ord + Into<u32> {
    /// The symbols, if they are bytes.
    #[inline(always)]
    fn bytes(_: &[Self]) -> Option<&[u8]> {
        None
    }
}

impl Symbol for u8 {
    #[inline(always)]
    fn bytes(symbols: &[u8]) -> Option<&[u8]> {
        Some(symbols)
    }
}

impl Symbol for u32 {}

/// One operand of a measure. It is never missing, so `symbols` is never empty.
#[derive(Clone, Copy)]
pub struct Value<'a, S> {
    /// What these are depends on the measure's [`Input`].
    pub symbols: &'a [S],
    /// One for each symbol, where the input has weights.
    pub weights: &'a [u32],
    /// Numbers about the whole value, where the input has any.
    pub statistics: &'a [u64],
}

impl<'a, S> Value<'a, S> {
    /// A value with no weights or statistics.
    #[inline(always)]
    pub fn plain(symbols: &'a [S]) -> Self {
        Self { symbols, weights: &[], statistics: &[] }
    }

    /// The number of symbols.
    #[inline(always)]
    pub fn size(&self) -> u32 {
        self.symbols.len() as u32
    }
}

/// The form in which a measure takes its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Input {
    /// Characters, in order.
    Text,
    /// Distinct words or q-grams, ascending.
    Set,
    /// A set whose weights count each token's occurrences. The one statistic is their sum.
    Bag,
    /// A set whose weights are TF-IDF, taken over both operands' columns. The one statistic is
    /// the sum of their squares.
    Weighted,
    /// Coordinates as `i32`, as many in each value. The statistics are the squared norm, the norm rounded
    /// down, and the norm, rounded up, of what follows each of [`PARTS`](crate::measures::vector_cosine::PARTS).
    Vector,
    /// A number, a date or an instant. [`aligned`](crate::scalar::aligned) gives two of them in one unit.
    Scalar,
    /// A place, as [`place`](crate::measures::distance_km::place) gives it.
    Point,
}

/// What a measure's scores are, which fixes its comparison and its valid thresholds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// From 0 to 1; compared with `>=`.
    Similarity,
    /// A whole number; compared with `>=`.
    Shared,
    /// A whole number; compared with `<=`.
    Steps,
    /// A decimal from 0 up; compared with `<=`.
    Distance,
}

impl Scale {
    /// Whether a higher score means more alike.
    pub fn rises(self) -> bool {
        matches!(self, Self::Similarity | Self::Shared)
    }
}

/// A way for an index to find a measure's candidate pairs. The planner tries each that a measure declares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Values sorted by size. It needs [`Measure::min_shared`].
    Lengths,
    /// As `Lengths`, with segments of a text as signatures; or a join that counts those. It needs [`Measure::max_edits`].
    Segments,
    /// As `Lengths`, with the rarest tokens of a set as signatures; or a join that counts those. It needs [`Measure::min_shared`].
    Prefixes,
    /// Scalars in ascending order. The measure must be symmetric and need no scratch, and moving two
    /// values apart must never make them pass, wherever [`Measure::has_windows`].
    SortedWindow,
    /// Cells of a grid over places. The prepared threshold must bound the squared sine of half their angle.
    Grid,
    /// A search of inverted lists, for the cosine of [`Input::Weighted`] values.
    InvertedLists,
    /// The rarest tokens as signatures, for the same cosine.
    WeightedPrefixes,
    /// A join on what is left of texts after a few deletions. `holds` must be as
    /// [`BatchForm::EditDistance`] says, and the edits allowed must depend on the longer size alone.
    Deletions,
    /// The same join, where `holds` is exactly "the Damerau-Levenshtein distance is at most the longer size less
    /// [`Measure::min_shared`]".
    DeletionsWithSwaps,
    /// A join with a text in each vector lane, for Jaro's similarity with a bonus for so many characters of a common prefix.
    JaroLanes(u32),
    /// A join that scans in tiles, for the cosine of [`Input::Weighted`] or [`Input::Vector`] values.
    CosineTiles,
}

/// A form in which the CPU can decide a measure for many pairs at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BatchForm {
    /// `holds` is exactly "the Levenshtein distance is at most [`Measure::max_edits`]".
    EditDistance,
    /// `holds` is exactly "the Damerau-Levenshtein distance is at most half of [`Measure::max_edits`]".
    EditDistanceWithSwaps,
}

/// A way to find the nearest values by a measure, which lets `rank` use it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Search {
    /// By the cosine of [`Input::Weighted`] values. Those that share no token are not ranked.
    InvertedLists,
    /// By the same cosine, or that of [`Input::Vector`] values, with a scan in tiles.
    CosineTiles,
}

/// A similarity or a distance. `holds` runs on devices: use integers, and mark helpers
/// `#[inline(always)]`.
pub trait Measure {
    /// The function's name in rules, in lower case.
    const NAME: &'static str;
    /// The form of its operands.
    const INPUT: Input;
    /// The kind of its scores.
    const SCALE: Scale;
    /// Whether swapping the operands never changes the verdict.
    const SYMMETRIC: bool;
    /// For scalars: whether dates and instants suit it, as well as numbers.
    const TAKES_TIMES: bool = true;
    /// The access paths that can find its pairs. With none, they are found by a scan.
    const ACCESS: &'static [Access] = &[];
    /// Its faster form on the CPU, if it has one.
    const BATCH: Option<BatchForm> = None;
    /// Its nearest-value searches, of which the planner takes the cheapest. `best` needs none.
    const SEARCH: &'static [Search] = &[];

    /// Optional: the threshold that the other functions are given, for one as it is written. It runs once, on the host.
    fn prepared(threshold: Threshold) -> Threshold {
        threshold
    }

    /// Whether [`Access::SortedWindow`], if it is declared, can be used with this threshold.
    fn has_windows(_threshold: Threshold) -> bool {
        true
    }

    /// Whether the score of `x` and `y` meets the threshold.
    fn holds<S: Symbol>(x: Value<S>, y: Value<S>, threshold: Threshold, scratch: &mut [u32]) -> bool;

    /// The score, for people to read.
    fn score<S: Symbol>(x: Value<S>, y: Value<S>, scratch: &mut [u32]) -> f64;

    /// The score that ranks `y` for `x`. It runs on devices, and must order pairs as thresholds do. The
    /// default is [`Self::score`] as it was rounded; give an exact one if two different scores may round alike.
    /// Machines merge these scores, so one may not depend on how symbols are numbered, nor on the unit of scalars.
    #[inline(always)]
    fn closeness<S: Symbol>(x: Value<S>, y: Value<S>, scratch: &mut [u32]) -> Score {
        let score = Score::of_float(Self::score(x, y, scratch));
        if Self::SCALE.rises() { score } else { score.negated() }
    }

    /// Optional: [`Self::holds`] for narrow text, in a form that suits a device's thread, such as those of
    /// [`planes`](crate::planes). It must give the same verdict.
    #[inline(always)]
    fn holds_in_registers(x: Value<u8>, y: Value<u8>, threshold: Threshold, scratch: &mut [u32]) -> bool {
        Self::holds(x, y, threshold, scratch)
    }

    /// Optional: likewise for [`Self::closeness`].
    #[inline(always)]
    fn closeness_in_registers(x: Value<u8>, y: Value<u8>, scratch: &mut [u32]) -> Score {
        Self::closeness(x, y, scratch)
    }

    /// The words of scratch, with any content, that values of up to `longest` symbols need:
    /// for `holds` with this threshold, or for `score` and `closeness` with none.
    fn scratch(_longest: u32, _threshold: Option<Threshold>) -> usize {
        0
    }

    /// Roughly the nanoseconds that `holds` takes on values of these sizes.
    fn cost(x: u32, y: u32, _threshold: Threshold) -> f64 {
        10.0 + 2.0 * f64::from(x + y)
    }

    /// Optional: as [`Self::cost`], for one pair by itself, where that is for many in the measure's [`Self::BATCH`] form.
    fn cost_alone(x: u32, y: u32, threshold: Threshold) -> f64 {
        Self::cost(x, y, threshold)
    }

    /// Optional: a Levenshtein distance that no passing pair of these sizes exceeds. It gives the
    /// measure a sketch filter. Answer for all sizes or for none.
    fn max_edits(_x: u32, _y: u32, _threshold: Threshold) -> Option<u32> {
        None
    }

    /// Optional: how many symbols, with repeats, every passing pair of these sizes shares; more
    /// than the smaller size if none passes. It gives the measure a sketch filter.
    /// Answer for all sizes or for none, and never less when the larger size grows.
    fn min_shared(x: u32, y: u32, threshold: Threshold) -> Option<u32> {
        Self::max_edits(x, y, threshold).map(|edits| x.max(y).saturating_sub(edits))
    }
}

/// A [`Measure`] as data, for the host. Each field is the trait item of that name.
#[allow(missing_docs)]
pub struct Description {
    pub name: &'static str,
    /// Its file's name, which its kernels' names end in.
    pub file: &'static str,
    pub input: Input,
    pub scale: Scale,
    pub symmetric: bool,
    pub takes_times: bool,
    pub prepared: fn(Threshold) -> Threshold,
    pub has_windows: fn(Threshold) -> bool,
    pub access: &'static [Access],
    pub batch: Option<BatchForm>,
    pub search: &'static [Search],
    /// `None` where a value is missing.
    pub score: fn(&ArchivedValues, ValueId, ValueId, &mut [u32]) -> Option<f64>,
    pub holds: fn(Value<u32>, Value<u32>, Threshold, &mut [u32]) -> bool,
    /// False where a value is missing.
    pub holds_by_ids: fn(&ArchivedValues, (ValueId, ValueId), Threshold, &mut [u32]) -> bool,
    pub closeness: fn(Value<u32>, Value<u32>, &mut [u32]) -> Score,
    /// Neither value may be missing.
    pub closeness_by_ids: fn(&ArchivedValues, (ValueId, ValueId), &mut [u32]) -> Score,
    pub scratch: fn(u32, Option<Threshold>) -> usize,
    pub cost: fn(u32, u32, Threshold) -> f64,
    pub cost_alone: fn(u32, u32, Threshold) -> f64,
    pub max_edits: fn(u32, u32, Threshold) -> Option<u32>,
    pub min_shared: fn(u32, u32, Threshold) -> Option<u32>,
}

impl Description {
    pub(crate) const fn of<M: Measure>(file: &'static str) -> Self {
        Self {
            name: M::NAME,
            file,
            input: M::INPUT,
            scale: M::SCALE,
            symmetric: M::SYMMETRIC,
            takes_times: M::TAKES_TIMES,
            prepared: M::prepared,
            has_windows: M::has_windows,
            access: M::ACCESS,
            batch: M::BATCH,
            search: M::SEARCH,
            score: score::<M>,
            holds: M::holds::<u32>,
            holds_by_ids: holds::<M>,
            closeness: M::closeness::<u32>,
            closeness_by_ids: closeness::<M>,
            scratch: M::scratch,
            cost: M::cost,
            cost_alone: M::cost_alone,
            max_edits: M::max_edits,
            min_shared: M::min_shared,
        }
    }
}

/// The words of scratch that a device's thread gets, given the measure's own [`Measure::scratch`].
pub fn device_scratch(
    own: fn(u32, Option<Threshold>) -> usize,
    longest: u32,
    threshold: Option<Threshold>,
) -> usize {
    own(longest, threshold).max(crate::planes::scratch(longest))
}

/// [`Measure::holds`] by value ids; false where a value is missing.
#[inline(always)]
pub(crate) fn holds<M: Measure>(
    values: &ArchivedValues,
    (x, y): (ValueId, ValueId),
    threshold: Threshold,
    scratch: &mut [u32],
) -> bool {
    if values.length(x) == 0 || values.length(y) == 0 {
        false
    } else if matches!(M::INPUT, Input::Text) && values.is_narrow() {
        M::holds(values.narrow_value(x), values.narrow_value(y), threshold, scratch)
    } else {
        M::holds(values.wide_value(x), values.wide_value(y), threshold, scratch)
    }
}

#[inline(always)]
fn closeness<M: Measure>(values: &ArchivedValues, (x, y): (ValueId, ValueId), scratch: &mut [u32]) -> Score {
    if matches!(M::INPUT, Input::Text) && values.is_narrow() {
        M::closeness(values.narrow_value(x), values.narrow_value(y), scratch)
    } else {
        M::closeness(values.wide_value(x), values.wide_value(y), scratch)
    }
}

/// Whether `y` is at least as close to `x` as the value `cutoff` is; false where `x` or `y` is missing.
/// Under `rank`, it is also false for weighted values that share no token.
#[inline(always)]
pub(crate) fn is_within<M: Measure>(
    values: &ArchivedValues,
    (x, y): (ValueId, ValueId),
    cutoff: (ValueId, bool),
    scratch: &mut [u32],
) -> bool {
    if values.length(x) == 0 || values.length(y) == 0 {
        return false;
    }
    let mut score = |other| closeness::<M>(values, (x, other), scratch);
    let ours = score(y);
    ranks_at_once::<M>(y, ours, cutoff).unwrap_or_else(|| ours >= score(cutoff.0))
}

/// [`is_within`], given the score of `y`, if that of the cut-off is not needed.
#[inline(always)]
pub(crate) fn ranks_at_once<M: Measure>(
    y: ValueId,
    score: Score,
    (cutoff, is_rank): (ValueId, bool),
) -> Option<bool> {
    let is_unranked = is_rank && matches!(M::INPUT, Input::Weighted) && score.is_zero();
    (is_unranked || cutoff == y || !cutoff.is_present()).then_some(!is_unranked)
}

fn score<M: Measure>(values: &ArchivedValues, x: ValueId, y: ValueId, scratch: &mut [u32]) -> Option<f64> {
    if values.length(x) == 0 || values.length(y) == 0 {
        None
    } else if values.is_narrow() {
        Some(M::score(values.narrow_value(x), values.narrow_value(y), scratch))
    } else {
        Some(M::score(values.wide_value(x), values.wide_value(y), scratch))
    }
}

/// The least `n` in `0..=most` that passes, by binary search; `most + 1` if none does. Every number
/// above one that passes must pass too.
#[inline(always)]
pub fn least(most: u32, passes: impl Fn(u32) -> bool) -> u32 {
    let (mut low, mut high) = (0, most + 1);
    while low < high {
        let middle = low + (high - low) / 2;
        (low, high) = if passes(middle) { (low, middle) } else { (middle + 1, high) };
    }
    low
}
