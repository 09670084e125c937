//! What HyperBlocker's host and devices share: the archived plan and columns, the measures and the
//! path evaluator. The crate is internal to `hyperblocker` and has no stable interface.
//!
//! Everything here compiles for NVPTX. That rules out allocation while evaluating, slice `==` (it
//! calls `memcmp`) and bit counting on `u64` (rust-cuda miscompiles it; see [`bits`]).

#![no_std]
#![cfg_attr(
    target_arch = "nvptx64",
    feature(asm_experimental_arch, link_llvm_intrinsics),
    allow(internal_features)
)]
#![cfg_attr(all(target_arch = "nvptx64", not(feature = "rust-cuda")), feature(abi_ptx, stdarch_nvptx))]

extern crate alloc;
#[cfg(not(target_arch = "nvptx64"))]
extern crate std;

pub mod bits;
pub mod data;
#[cfg(any(target_arch = "nvptx64", feature = "rust-cuda"))]
#[cfg_attr(not(target_arch = "nvptx64"), allow(dead_code))]
mod device;
pub mod evaluate;
pub mod formula;
pub mod ids;
pub mod launch;
pub mod measure;
pub mod measures;
#[doc(hidden)]
pub mod myers;
pub mod paper;
pub mod plan;
pub mod planes;
pub mod route;
pub mod scalar;
pub mod score;
pub mod steal;
pub mod threshold;
pub mod tiles;
pub mod work;
