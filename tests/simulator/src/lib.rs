//! A stand-in `libcuda` that executes PTX on the CPU, for testing without a GPU. It models what the
//! PTX and driver documents promise and no more; it does not model time.
//!
//! Where the documents leave room, it takes the course most likely to expose a fault: memory starts
//! as garbage, blocks start in a shuffled order and few run at once, and a stream does nothing until
//! it is synchronised. `docs/gpu.md` lists the environment variables that set it up.

mod api;
mod arithmetic;
mod counts;
mod device;
mod floats;
mod flow;
mod grid;
mod instruction;
mod memory;
mod parse;
mod settings;
mod warp;

#[cfg(test)]
mod tests;

/// A `CUresult`, with the values of `cuda.h`. A fault may have any value, as a newer driver's may.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
struct Status(u32);

impl Status {
    const SUCCESS: Self = Self(0);
    const INVALID_VALUE: Self = Self(1);
    const OUT_OF_MEMORY: Self = Self(2);
    const NOT_INITIALIZED: Self = Self(3);
    const DEVICE_UNAVAILABLE: Self = Self(46);
    const NO_DEVICE: Self = Self(100);
    const INVALID_DEVICE: Self = Self(101);
    const INVALID_CONTEXT: Self = Self(201);
    const NO_BINARY_FOR_GPU: Self = Self(209);
    const PEER_ACCESS_UNSUPPORTED: Self = Self(217);
    const INVALID_PTX: Self = Self(218);
    const INVALID_HANDLE: Self = Self(400);
    const NOT_FOUND: Self = Self(500);
    const ILLEGAL_ADDRESS: Self = Self(700);
    const LAUNCH_OUT_OF_RESOURCES: Self = Self(701);
    const LAUNCH_TIMEOUT: Self = Self(702);
    const PEER_ACCESS_ALREADY_ENABLED: Self = Self(704);
    const ILLEGAL_INSTRUCTION: Self = Self(715);
    const MISALIGNED_ADDRESS: Self = Self(716);
    const LAUNCH_FAILED: Self = Self(719);

    /// Whether `cuda.h` says that the process must be restarted after it.
    fn spoils_process(self) -> bool {
        matches!(self.0, 700 | 702 | 714..=719)
    }
}

type Result<T = (), E = Status> = std::result::Result<T, E>;
