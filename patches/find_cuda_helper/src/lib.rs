//! Stands in for the crate that `cust`'s build scripts look for the CUDA toolkit with. That one panics if there
//! is none, and links to the driver. HyperBlocker loads the driver at run time, and needs neither.

use std::path::PathBuf;

/// Links to nothing.
pub fn include_cuda() {}

/// The toolkit that `CUDA_PATH` names. Only `cuda_builder` asks.
pub fn find_cuda_root() -> Option<PathBuf> {
    std::env::var_os("CUDA_PATH").map(PathBuf::from)
}

/// That toolkit's libraries.
pub fn find_cuda_lib_dirs() -> Vec<PathBuf> {
    find_cuda_root().map(|root| root.join("lib64")).into_iter().collect()
}
