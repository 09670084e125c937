//! Loads the CUDA driver when it is first needed, so that one build starts on every machine.
//!
//! `cust` calls the driver's functions by name. This file defines those that we reach, and each forwards to
//! the loaded library. That also keeps result codes that `cust`'s enum lacks, which newer drivers have, from
//! ever becoming values of it.
#![allow(non_snake_case)]

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::OnceLock;

use cust::sys::CUresult;
use libloading::Library;

const NAME: &str = if cfg!(windows) { "nvcuda.dll" } else { "libcuda.so.1" };
pub const NO_DEVICE: u32 = CUresult::CUDA_ERROR_NO_DEVICE as u32;
const NOT_INITIALIZED: u32 = CUresult::CUDA_ERROR_NOT_INITIALIZED as u32;
const NOT_FOUND: u32 = CUresult::CUDA_ERROR_NOT_FOUND as u32;

thread_local! {
    static LAST_FAILURE: Cell<u32> = const { Cell::new(0) };
}

/// The driver, or what is missing.
pub fn load() -> Result<&'static Library, String> {
    static LIBRARY: OnceLock<Result<Library, String>> = OnceLock::new();
    let loaded = LIBRARY.get_or_init(|| {
        // SAFETY: NVIDIA's driver is made to be loaded at any time, and it is never unloaded.
        unsafe { Library::new(NAME) }.map_err(|_| format!("no NVIDIA driver was found ({NAME})"))
    });
    loaded.as_ref().map_err(String::clone)
}

/// The driver's own code for this thread's last failed call.
pub fn last_code() -> u32 {
    LAST_FAILURE.get()
}

/// That failure in the driver's words.
pub fn last_failure() -> String {
    let (code, mut text) = (last_code(), std::ptr::null());
    // SAFETY: the driver sets `text` to null or to a C string, which is copied at once.
    let words = unsafe {
        cuGetErrorString(code, &mut text);
        (!text.is_null()).then(|| CStr::from_ptr(text).to_string_lossy().into_owned())
    };
    let consequence = match code {
        700 | 702 | 714..=719 => {
            ", after which no library in this process may be able to use a GPU until it is restarted"
        }
        NOT_INITIALIZED => ", as happens in a process that was forked from one that had used a GPU",
        _ => "",
    };
    format!("{} (CUDA error {code}){consequence}", words.as_deref().unwrap_or("an unknown error"))
}

/// Whether this process was forked from one that had asked this. The driver's threads and locks did not come with it, so
/// no call to the driver is safe there.
pub fn is_inherited() -> bool {
    static FIRST_USER: OnceLock<u32> = OnceLock::new();
    *FIRST_USER.get_or_init(std::process::id) != std::process::id()
}

/// Notes a code, and gives one that `cust` knows.
fn known(code: u32) -> CUresult {
    if code == 0 {
        return CUresult::CUDA_SUCCESS;
    }
    LAST_FAILURE.set(code);
    CUresult::CUDA_ERROR_UNKNOWN
}

/// Any pointer or handle.
type Pointer = *mut c_void;

macro_rules! forward {
    ($($name:ident($($parameter:ident: $type:ty),*);)*) => {$(
        /// # Safety
        /// As `cuda.h` says of this function.
        #[unsafe(no_mangle)]
        #[allow(clippy::too_many_arguments)]
        unsafe extern "C" fn $name($($parameter: $type),*) -> CUresult {
            type Signature = unsafe extern "system" fn($($type),*) -> u32;
            static FUNCTION: OnceLock<Option<Signature>> = OnceLock::new();
            // SAFETY: the signature is that of `cuda.h`, and the caller owes what the driver asks.
            unsafe {
                let function = FUNCTION.get_or_init(|| load().ok()?.get(stringify!($name)).ok().map(|symbol| *symbol));
                known(function.map_or(NOT_FOUND, |function| function($($parameter),*)))
            }
        }
    )*};
}

forward! {
    cuInit(flags: u32);
    cuDriverGetVersion(version: Pointer);
    cuGetErrorString(code: u32, text: *mut *const c_char);
    cuDeviceGetCount(count: Pointer);
    cuDeviceGet(device: Pointer, ordinal: c_int);
    cuDeviceGetName(name: Pointer, room: c_int, device: c_int);
    cuDeviceGetAttribute(value: Pointer, attribute: u32, device: c_int);
    cuDeviceCanAccessPeer(can: Pointer, device: c_int, peer: c_int);
    cuDevicePrimaryCtxRetain(context: Pointer, device: c_int);
    cuDevicePrimaryCtxRelease_v2(device: c_int);
    cuCtxSetCurrent(context: Pointer);
    cuCtxEnablePeerAccess(peer: Pointer, flags: u32);
    cuModuleLoadDataEx(module: Pointer, image: Pointer, options: u32, names: Pointer, values: Pointer);
    cuModuleUnload(module: Pointer);
    cuModuleGetFunction(function: Pointer, module: Pointer, name: Pointer);
    cuFuncGetAttribute(value: Pointer, attribute: u32, function: Pointer);
    cuMemGetInfo_v2(free: Pointer, total: Pointer);
    cuMemAlloc_v2(address: Pointer, bytes: usize);
    cuMemFree_v2(address: u64);
    cuMemAllocHost_v2(address: Pointer, bytes: usize);
    cuMemFreeHost(address: Pointer);
    cuStreamCreateWithPriority(stream: Pointer, flags: u32, priority: c_int);
    cuStreamDestroy_v2(stream: Pointer);
    cuEventCreate(event: Pointer, flags: u32);
    cuEventRecord(event: Pointer, stream: Pointer);
    cuEventSynchronize(event: Pointer);
    cuEventDestroy_v2(event: Pointer);
    cuMemcpyHtoDAsync_v2(to: u64, from: Pointer, bytes: usize, stream: Pointer);
    cuMemcpyDtoHAsync_v2(to: Pointer, from: u64, bytes: usize, stream: Pointer);
    cuMemcpyPeerAsync(to: u64, to_context: Pointer, from: u64, from_context: Pointer, bytes: usize, stream: Pointer);
    cuMemsetD8Async(to: u64, value: u8, bytes: usize, stream: Pointer);
    cuLaunchKernel(
        function: Pointer, blocks: u32, blocks_y: u32, blocks_z: u32, threads: u32, threads_y: u32, threads_z: u32,
        shared_bytes: u32, stream: Pointer, parameters: Pointer, extra: Pointer
    );
}
