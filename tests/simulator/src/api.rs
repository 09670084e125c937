//! The driver functions that HyperBlocker calls, with the signatures of `cuda.h`. The caller owes
//! each what that header asks: pointers that are valid for what is read or written through them.
//! A context's handle is its device's index plus one.

#![allow(non_snake_case)]

use std::cell::{Cell, RefCell};
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, MutexGuard};

use crate::device::{Command, Device, MACHINE, lock};
use crate::memory::owner;
use crate::{Result, Status};

static INITIALIZED: AtomicBool = AtomicBool::new(false);
const MAX_THREADS: u32 = 1024;

thread_local! {
    static CURRENT: Cell<usize> = const { Cell::new(0) };
    static MESSAGE: RefCell<CString> = RefCell::default();
}

fn device(index: c_int) -> Result<MutexGuard<'static, Device>> {
    if !INITIALIZED.load(Relaxed) {
        return Err(Status::NotInitialized);
    }
    MACHINE.devices.get(index as usize).map(lock).ok_or(Status::InvalidDevice)
}

/// The device of a context that is alive and unspoilt.
fn context(handle: usize) -> Result<MutexGuard<'static, Device>> {
    let device = device(handle as c_int - 1)
        .map_err(|status| if status == Status::InvalidDevice { Status::InvalidContext } else { status })?;
    if device.retained == 0 { Err(Status::InvalidContext) } else { device.sticky.map_or(Ok(device), Err) }
}

fn current() -> Result<MutexGuard<'static, Device>> {
    context(CURRENT.get())
}

fn enqueue(stream: u64, address: u64, bytes: usize, command: Command) -> Result {
    let mut device = current()?;
    device.memory.bytes(address, bytes).ok_or(Status::InvalidValue)?;
    device.streams.get_mut(&stream).map(|commands| commands.push(command)).ok_or(Status::InvalidHandle)
}

macro_rules! driver {
    ($(fn $name:ident($($parameter:ident: $type:ty),*) $body:block)*) => {
        $(#[unsafe(no_mangle)]
        #[allow(unused_unsafe, clippy::too_many_arguments)]
        pub unsafe extern "C" fn $name($($parameter: $type),*) -> Status {
            // SAFETY: see the module's doc.
            let call = || -> Result { unsafe { $body } };
            call().err().unwrap_or(Status::Success)
        })*
    };
}

driver! {
    fn cuInit(flags: u32) {
        match (flags, MACHINE.devices.len()) {
            (1.., _) => Err(Status::InvalidValue),
            (_, 0) => Err(Status::NoDevice),
            _ => {
                INITIALIZED.store(true, Relaxed);
                Ok(())
            }
        }
    }

    fn cuGetErrorString(error: u32, text: *mut *const c_char) {
        let words = match error {
            2 => "out of memory",
            100 => "no CUDA-capable device is detected",
            218 => "a PTX JIT compilation failed",
            700 => "an illegal memory access was encountered",
            719 => "unspecified launch failure",
            _ => "simulated error",
        };
        MESSAGE.set(CString::new(format!("{words} ({error})")).map_err(|_| Status::InvalidValue)?);
        *text = MESSAGE.with_borrow(|message| message.as_ptr());
        Ok(())
    }

    fn cuDeviceGetCount(count: *mut c_int) {
        device(0).map(|_| *count = MACHINE.devices.len() as c_int)
    }

    fn cuDeviceGet(handle: *mut c_int, index: c_int) {
        device(index).map(|_| *handle = index)
    }

    fn cuDeviceGetName(name: *mut c_char, room: c_int, index: c_int) {
        let ours = c"simulated GPU".to_bytes_with_nul();
        device(index).map(|_| name.copy_from(ours.as_ptr().cast(), ours.len().min(room as usize)))
    }

    fn cuDeviceCanAccessPeer(can: *mut c_int, index: c_int, peer: c_int) {
        drop(device(peer)?);
        device(index).map(|_| *can = (MACHINE.has_peer_access && index != peer).into())
    }

    fn cuDevicePrimaryCtxRetain(handle: *mut usize, index: c_int) {
        device(index)?.retained += 1;
        *handle = index as usize + 1;
        Ok(())
    }

    fn cuDevicePrimaryCtxRelease_v2(index: c_int) {
        let mut device = device(index)?;
        device.retained = device.retained.checked_sub(1).ok_or(Status::InvalidContext)?;
        if device.retained == 0 {
            // Nothing can be freed in a spoilt context, so what is left there is no leak.
            let leaked = if device.sticky.take().is_some() { 0 } else { device.memory.used };
            device.memory.free_all();
            (device.streams, device.modules, device.peers) = Default::default();
            drop(device);
            MACHINE.report(leaked);
        }
        Ok(())
    }

    fn cuCtxSetCurrent(handle: usize) {
        if handle != 0 && device(handle as c_int - 1)?.retained == 0 {
            return Err(Status::InvalidContext);
        }
        CURRENT.set(handle);
        Ok(())
    }

    fn cuCtxEnablePeerAccess(peer: usize, flags: u32) {
        drop(context(peer)?);
        let mut device = current()?;
        if flags != 0 {
            return Err(Status::InvalidValue);
        } else if !MACHINE.has_peer_access || peer == CURRENT.get() {
            return Err(Status::PeerAccessUnsupported);
        } else if device.peers.contains(&peer) {
            return Err(Status::PeerAccessAlreadyEnabled);
        }
        device.peers.push(peer);
        Ok(())
    }

    fn cuModuleLoadDataEx(module: *mut u64, image: *const c_char, _options: u32, _names: *const c_void, _values: *const c_void) {
        let mut device = current()?;
        let kernel = crate::parse::parse(&CStr::from_ptr(image).to_string_lossy()).map_err(|statement| {
            eprintln!("simulated GPU: unknown PTX: {statement}");
            Status::InvalidPtx
        })?;
        *module = MACHINE.new_handle();
        device.modules.insert(*module, Arc::new(kernel));
        Ok(())
    }

    fn cuModuleUnload(module: u64) {
        current()?.modules.remove(&module).map(drop).ok_or(Status::InvalidHandle)
    }

    fn cuModuleGetFunction(function: *mut u64, module: u64, name: *const c_char) {
        let is_named = current()?.modules.get(&module).ok_or(Status::InvalidHandle)?.name.as_bytes() == CStr::from_ptr(name).to_bytes();
        is_named.then(|| *function = module).ok_or(Status::NotFound)
    }

    fn cuMemGetInfo_v2(free: *mut usize, total: *mut usize) {
        current().map(|device| (*free, *total) = (device.memory.capacity - device.memory.used, device.memory.capacity))
    }

    fn cuMemAlloc_v2(address: *mut u64, bytes: usize) {
        let mut device = current()?;
        MACHINE.inject("alloc", Status::OutOfMemory)?;
        *address = device.memory.allocate(bytes)?;
        device.counts.peak_memory = device.counts.peak_memory.max(device.memory.used as u64);
        Ok(())
    }

    fn cuMemFree_v2(address: u64) {
        current()?.memory.free(address)
    }

    fn cuMemAllocHost_v2(address: *mut usize, bytes: usize) {
        drop(current()?);
        MACHINE.inject("pinned", Status::OutOfMemory)?;
        let mut block = vec![u128::from_le_bytes([crate::memory::GARBAGE; 16]); bytes.div_ceil(16).max(1)];
        *address = block.as_mut_ptr() as usize;
        lock(&MACHINE.pinned).insert(*address, block);
        Ok(())
    }

    fn cuMemFreeHost(address: usize) {
        lock(&MACHINE.pinned).remove(&address).map(drop).ok_or(Status::InvalidValue)
    }

    fn cuStreamCreateWithPriority(stream: *mut u64, _flags: u32, _priority: c_int) {
        let mut device = current()?;
        *stream = MACHINE.new_handle();
        device.streams.insert(*stream, Vec::new());
        Ok(())
    }

    fn cuStreamSynchronize(stream: u64) {
        drop(current()?);
        MACHINE.synchronize(CURRENT.get() - 1, stream)
    }

    fn cuStreamDestroy_v2(stream: u64) {
        drop(current()?);
        // What the stream still holds goes on to run, as on a real device.
        let _ = MACHINE.synchronize(CURRENT.get() - 1, stream);
        current()?.streams.remove(&stream).map(drop).ok_or(Status::InvalidHandle)
    }

    // The real driver also takes pageable memory, but then the copy is not asynchronous.
    fn cuMemcpyHtoDAsync_v2(to: u64, from: usize, bytes: usize, stream: u64) {
        MACHINE.with_pinned(from, bytes, |_| ())?;
        enqueue(stream, to, bytes, Command::Upload { to, from, bytes })
    }

    fn cuMemcpyDtoHAsync_v2(to: usize, from: u64, bytes: usize, stream: u64) {
        MACHINE.with_pinned(to, bytes, |_| ())?;
        enqueue(stream, from, bytes, Command::Download { to, from, bytes })
    }

    fn cuMemsetD8Async(to: u64, value: u8, bytes: usize, stream: u64) {
        enqueue(stream, to, bytes, Command::Fill { to, value, bytes })
    }

    fn cuMemcpyPeerAsync(to: u64, to_context: usize, from: u64, from_context: usize, bytes: usize, stream: u64) {
        context(from_context)?.memory.bytes(from, bytes).ok_or(Status::InvalidValue)?;
        if owner(to) + 1 != to_context {
            return Err(Status::InvalidContext);
        }
        enqueue(stream, to, bytes, Command::PeerCopy { to, from, bytes })
    }

    fn cuLaunchKernel(
        function: u64, blocks: u32, blocks_y: u32, blocks_z: u32, threads: u32, threads_y: u32, threads_z: u32,
        shared_bytes: u32, stream: u64, arguments: *const *const [u8; 8], _extra: *const c_void
    ) {
        let mut device = current()?;
        let kernel = device.modules.get(&function).ok_or(Status::InvalidHandle)?.clone();
        let is_flat = [blocks_y, blocks_z, threads_y, threads_z] == [1; 4] && shared_bytes == 0;
        if !is_flat || blocks == 0 || !(1..=MAX_THREADS).contains(&threads) {
            return Err(Status::InvalidValue);
        }
        MACHINE.inject("launch", Status::LaunchFailed)?;
        let parameters = (0..kernel.parameters).flat_map(|index| **arguments.add(index)).collect();
        let commands = device.streams.get_mut(&stream).ok_or(Status::InvalidHandle)?;
        commands.push(Command::Launch { kernel, blocks, threads, parameters });
        Ok(())
    }
}
