//! The known ways in which a translated model can score a pair otherwise than Splink does.

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Difference {
    Rounding,
    Blanks,
    EmptyLists,
    Unmatched,
    Lower,
    Floats,
    SparkMeasures,
    Bytes,
    Percentage,
    Dates,
    Places,
    Vectors,
    OneSided,
    Frequencies,
    BlankFrequencies,
}

impl Difference {
    pub fn text(self) -> &'static str {
        match self {
            Self::Rounding => {
                "Weights are rounded to six places, so a pair that is within that of the threshold may fall either way."
            }
            Self::Blanks => {
                "An empty or blank cell is missing here. Splink takes it as a value, unless it was read as NULL."
            }
            Self::EmptyLists => {
                "An empty list is missing here, and blank items are dropped. Splink takes both as values."
            }
            Self::Unmatched => {
                "A text in which a pattern finds nothing is missing here. In SQL it is an empty text, which equals another."
            }
            Self::Lower => {
                "Text under lower() or upper() is also trimmed here, with each run of spaces made one, and patterns ignore its case."
            }
            Self::Floats => {
                "Similarities are exact here and are floats in Splink, so a score that is just on its threshold may fall either way."
            }
            Self::SparkMeasures => {
                "Jaro, Jaro-Winkler and Jaccard are DuckDB's here. Splink's own versions for Spark score some pairs a little differently."
            }
            Self::Bytes => {
                "Texts are measured in characters here. DuckDB 1 measures them in bytes, which differs for letters such as é."
            }
            Self::Percentage => {
                "A percentage is of the larger size here. Splink divides by the larger signed value, which differs for negative numbers."
            }
            Self::Dates => {
                "A year has four digits here, or two where the format says so. SQL may also read a shorter one."
            }
            Self::Places => {
                "Distances are right to 10 cm here, and Splink's are floats, so one that is just on its threshold may fall either way."
            }
            Self::Vectors => "Vectors are rounded to seven digits here, and one of zeros is missing.",
            Self::OneSided => {
                "A level treats the two rows differently. In one table, a pair counts here if it passes either way round; Splink tries one way."
            }
            Self::Frequencies => {
                "Term frequencies are counted in the tables that you run this on. A table of them that was registered in Splink is not saved with its model."
            }
            Self::BlankFrequencies => {
                "A level takes the term frequency of a column that it does not compare. Where a row lacks that value, the rarity here is 0."
            }
        }
    }
}
