//! What only the paper's experiments need: its variants, its estimators and their calibration. All of it
//! plugs into the seams of `plan`, `exec` and `blocker`, which know none of it by name.

mod calibrate;
mod estimators;
mod lsh;
mod network;
mod placements;
mod variant;
mod walk;

pub use calibrate::{Accuracy, Timings};
pub use lsh::LshSelectivity;
pub use network::CostModel;
pub use variant::Variant;
