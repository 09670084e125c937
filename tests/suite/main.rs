//! The integration tests, in one binary so that they link once.

mod command;
mod edges;
mod errors;
#[cfg(feature = "cuda")]
mod gpu;
mod plans;
mod properties;
mod support;
