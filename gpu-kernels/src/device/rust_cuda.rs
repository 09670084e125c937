//! The device, through rust-cuda. It keeps to the API that `cuda_std`'s release and its maintained
//! source have in common. The library's barrier is not marked convergent, and its votes and shuffles crash the
//! compiler, so [`convergent`](super::convergent) has those. On a host this module is only type-checked.

use cuda_std::thread;

/// Declares a kernel that calls `run` with `launch`.
macro_rules! entry {
    ($name:ident($($parameter:ident: $type:ty),*) $run:expr, $launch:expr) => {
        #[cuda_std::kernel]
        #[allow(clippy::too_many_arguments)]
        pub unsafe fn $name($($parameter: $type),*) {
            $run($launch)
        }
    };
}
pub(crate) use entry;

/// The thread's index, its thread block's size, the block's index, and the number of blocks.
#[inline(always)]
pub fn coordinates() -> [u32; 4] {
    [thread::thread_idx_x(), thread::block_dim_x(), thread::block_idx_x(), thread::grid_dim_x()]
}
