//! The code that only a device runs. Two compilers build it, and all that differs between them is
//! in the `target` module: thread indices, barriers, warp votes and the entry point.

mod kernel;
mod regions;
#[cfg_attr(feature = "rust-cuda", path = "rust_cuda.rs")]
#[cfg_attr(not(feature = "rust-cuda"), path = "nvptx.rs")]
mod target;
mod warp;
