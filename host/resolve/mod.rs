//! Turns pairs into decisions about rows. This stage knows nothing of rules or of formats.

mod clusters;

pub use clusters::Clusters;
