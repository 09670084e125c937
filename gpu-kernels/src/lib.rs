//! What HyperBlocker's host and devices share: the archived plan and columns, the measures and the
//! path evaluator. The crate is internal to `hyperblocker` and has no stable interface.
//!
//! Everything here compiles for NVPTX. That rules out allocation while evaluating, slice `==` (it
//! calls `memcmp`) and bit counting on `u64` (rust-cuda miscompiles it; see [`bits`]).

#![no_std]

extern crate alloc;
#[cfg(not(target_arch = "nvptx64"))]
extern crate std;

pub mod bits;
pub mod data;
pub mod evaluate;
pub mod measure;
pub mod measures;
pub mod plan;
pub mod threshold;
pub mod work;
