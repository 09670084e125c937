//! The integration tests, in one binary so that they link once.

mod answers;
mod authors;
mod best;
mod cases;
mod command;
#[cfg(feature = "arrow")]
mod compatibility;
mod distribute;
mod edges;
mod errors;
mod experiments;
mod faults;
mod finished;
mod formulas;
#[cfg(feature = "cuda")]
mod gpu;
#[cfg(feature = "cuda")]
mod gpu_machines;
mod inference;
mod joins;
mod layout;
mod learning;
mod messy_files;
mod outputs;
mod plans;
mod properties;
mod recipes;
mod resolving;
mod results;
mod searching;
mod splink;
mod support;
mod text_inputs;
mod trust;
#[cfg(all(feature = "arrow", feature = "xlsx"))]
mod typed_inputs;
mod values;
mod weighted;
#[cfg(windows)]
mod windows;
#[cfg(feature = "xlsx")]
mod workbooks;
