//! What every stage builds on. Nothing here knows of rules, tables or plans.

#[macro_use]
mod example;

pub mod archive;
pub mod bits;
pub mod blobs;
pub mod charset;
pub mod chunked;
pub mod error;
pub mod hash;
pub mod ids;
pub mod intern;
pub mod limits;
pub mod message;
pub mod option;
pub mod parallel;
pub mod progress;
pub mod random;
pub mod simd;
pub mod sizes;
pub mod strings;
