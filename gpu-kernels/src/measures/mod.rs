//! The measures, one to a file, and the list that registers them.

use crate::data::ArchivedValues;
use crate::ids::ValueId;
use crate::measure::{self, Description};
use crate::threshold::Threshold;

mod sets;

macro_rules! register {
    ($($file:ident::$measure:ident,)*) => {
        $(pub mod $file;)*

        enum Index { $($measure,)* }

        /// Every measure. A plan names one by its index here.
        pub static MEASURES: &[Description] = &[$(Description::of::<$file::$measure>(stringify!($file)),)*];

        /// Calls a macro with the list of measures.
        #[cfg(any(target_arch = "nvptx64", feature = "rust-cuda"))]
        macro_rules! with_all {
            ($callback:ident) => { $callback!($($file::$measure,)*); };
        }
        #[cfg(any(target_arch = "nvptx64", feature = "rust-cuda"))]
        pub(crate) use with_all;

        /// Whether the measure with this index holds for the values `x` and `y`.
        #[inline(always)]
        pub fn holds(
            measure: u32,
            values: &ArchivedValues,
            ids: (ValueId, ValueId),
            threshold: Threshold,
            scratch: &mut [u32],
        ) -> bool {
            $(if measure == Index::$measure as u32 {
                return measure::holds::<$file::$measure>(values, ids, threshold, scratch);
            })*
            false
        }

        /// Whether, by the measure with this index, `y` is at least as close to `x` as `cutoff` is.
        #[inline(always)]
        pub fn is_within(
            measure: u32,
            values: &ArchivedValues,
            ids: (ValueId, ValueId),
            cutoff: (ValueId, bool),
            scratch: &mut [u32],
        ) -> bool {
            $(if measure == Index::$measure as u32 {
                return measure::is_within::<$file::$measure>(values, ids, cutoff, scratch);
            })*
            false
        }
    };
}

register! {
    levenshtein::Levenshtein,
    edit_similarity::EditSimilarity,
    jaro_winkler::JaroWinkler,
    jaccard::Jaccard,
    dice::Dice,
    cosine::Cosine,
    containment::Containment,
    overlap::Overlap,
    difference::Difference,
    tfidf::TfIdf,
    vector_cosine::VectorCosine,
    damerau_levenshtein::DamerauLevenshtein,
    kl_divergence::KlDivergence,
    relative_difference::RelativeDifference,
    distance_km::DistanceKm,
    jaro::Jaro,
}
