//! Turns pairs into decisions about rows. This stage knows nothing of rules or of formats.
//!
//! Its rows are the tables' own, counted through both tables with the left one first.

mod clusters;
mod entities;
mod paired;

pub use clusters::{Clusters, records};
pub use entities::Entities;
pub use paired::Paired;

use crate::base::ids::Side;

/// The number of each side's first row, given the rows of each table.
fn offsets(rows: &[usize]) -> [u32; 2] {
    [0, (rows.iter().sum::<usize>() - Side::Right.of(rows)) as u32]
}
