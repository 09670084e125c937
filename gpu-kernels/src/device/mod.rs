//! The code that only a device runs: several small kernels, with queues between them.
//!
//! A branch goes through `filter`, `pairs`, and then `walk` and `verify` in turns. The searches and the joins
//! for cosines are `vectors` and `lists`. Two compilers build all of it, and what differs between them is in
//! the `target` module.
//!
//! # Safety
//! Every `unsafe fn` here requires that its parameters are as their docs in [`launch`](crate::launch) say, and
//! that a thread block is whole warps. One that votes, shuffles or waits must be called by all the lanes of a warp, or
//! all the threads of a thread block. Addresses are unchecked for speed; the simulator checks each one.
#![allow(unsafe_op_in_unsafe_fn)]

mod checksum;
mod convergent;
mod entries;
mod filter;
mod lists;
mod pairs;
mod ptx;
#[cfg_attr(feature = "rust-cuda", path = "rust_cuda.rs")]
#[cfg_attr(not(feature = "rust-cuda"), path = "nvptx.rs")]
pub(crate) mod target;
mod vectors;
mod verify;
mod walk;
mod warp;
