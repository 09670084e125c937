//! A stand-in `libcuda` that executes PTX on the CPU, for testing without a GPU. It models what the
//! PTX and driver documents promise and no more; it does not model time.
//!
//! Where the documents leave room, it takes the course most likely to expose a fault: memory starts
//! as garbage, blocks start in a shuffled order and few run at once, and a stream does nothing until
//! it is synchronised. `docs/gpu.md` lists the environment variables that set it up.

mod api;
mod arithmetic;
mod device;
mod flow;
mod grid;
mod instruction;
mod memory;
mod parse;
mod warp;

#[cfg(test)]
mod tests;

/// A `CUresult`, with the values of `cuda.h`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
enum Status {
    Success = 0,
    InvalidValue = 1,
    OutOfMemory = 2,
    NotInitialized = 3,
    NoDevice = 100,
    InvalidDevice = 101,
    InvalidContext = 201,
    PeerAccessUnsupported = 217,
    InvalidPtx = 218,
    InvalidHandle = 400,
    NotFound = 500,
    IllegalAddress = 700,
    PeerAccessAlreadyEnabled = 704,
    IllegalInstruction = 715,
    MisalignedAddress = 716,
    LaunchFailed = 719,
}

type Result<T = (), E = Status> = std::result::Result<T, E>;
