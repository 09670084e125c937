//! The driver functions that HyperBlocker calls, with the signatures of `cuda.h`. The caller owes
//! each what that header asks: pointers that are valid for what is read or written through them.
//! A context's handle is its device's index plus one.

#![allow(non_snake_case)]

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, MutexGuard};

use crate::device::{Command, Device, MACHINE, lock};
use crate::memory::owner;
use crate::parse::{Kernel, parse};
use crate::{Result, Status};

/// The process that has started the driver, or 0. A child that it forks can neither use the driver nor start it again.
static STARTED_BY: AtomicU32 = AtomicU32::new(0);
const MAX_THREADS: u32 = 1024;
/// The registers that a thread is taken to have, unless its kernel states a bound.
const REGISTERS: u32 = 64;
const BLOCKING_EVENT: u32 = 1;

thread_local! {
    static CURRENT: Cell<usize> = const { Cell::new(0) };
    /// The streams in which this thread has put work that it has not waited for.
    static IN_FLIGHT: RefCell<HashSet<u64>> = RefCell::default();
    static MESSAGE: RefCell<CString> = RefCell::default();
}

fn device(index: c_int) -> Result<MutexGuard<'static, Device>> {
    if STARTED_BY.load(Relaxed) != std::process::id() {
        return Err(Status::NOT_INITIALIZED);
    }
    MACHINE.devices.get(index as usize).map(lock).ok_or(Status::INVALID_DEVICE)
}

/// The device of a context that is alive and unspoilt.
fn context(handle: usize) -> Result<MutexGuard<'static, Device>> {
    let device = device(handle as c_int - 1)
        .map_err(|status| if status == Status::INVALID_DEVICE { Status::INVALID_CONTEXT } else { status })?;
    if device.retained == 0 { Err(Status::INVALID_CONTEXT) } else { device.health().map(|()| device) }
}

fn current() -> Result<MutexGuard<'static, Device>> {
    context(CURRENT.get())
}

fn enqueue(stream: u64, address: u64, bytes: usize, command: Command) -> Result {
    let mut device = current()?;
    device.memory.bytes(address, bytes).ok_or(Status::INVALID_VALUE)?;
    push(&mut device, stream, command)
}

fn push(device: &mut Device, stream: u64, command: Command) -> Result {
    device.streams.get_mut(&stream).ok_or(Status::INVALID_HANDLE)?.push(command);
    IN_FLIGHT.with_borrow_mut(|streams| streams.insert(stream));
    Ok(())
}

fn wait(stream: u64) -> Result {
    IN_FLIGHT.with_borrow_mut(|streams| streams.remove(&stream));
    drop(current()?);
    MACHINE.synchronize(CURRENT.get() - 1, stream)
}

fn most_threads(device: &Device, kernel: &Kernel) -> u32 {
    MAX_THREADS.min(device.model.registers / kernel.most_registers.unwrap_or(REGISTERS) / 32 * 32)
}

/// The kernels of a module, or those of the same names in the file that `SIMULATED_GPU_PTX` names.
fn kernels(ptx: &str) -> Result<Vec<Kernel>, String> {
    let Ok(path) = std::env::var("SIMULATED_GPU_PTX") else { return parse(ptx, |_| true) };
    let other = std::fs::read_to_string(&path).map_err(|error| format!("{path}: {error}"))?;
    parse(&other, |name| ptx.contains(&format!(".entry {name}(")))
}

macro_rules! driver {
    ($(fn $name:ident($($parameter:ident: $type:ty),*) $body:block)*) => {
        $(#[unsafe(no_mangle)]
        #[allow(unused_unsafe, clippy::too_many_arguments)]
        pub unsafe extern "C" fn $name($($parameter: $type),*) -> Status {
            // SAFETY: see the module's doc.
            let call = || -> Result { unsafe { $body } };
            call().err().unwrap_or(Status::SUCCESS)
        })*
    };
}

driver! {
    fn cuInit(flags: u32) {
        match (flags, MACHINE.devices.len()) {
            (1.., _) => Err(Status::INVALID_VALUE),
            (_, 0) => Err(Status::NO_DEVICE),
            _ => {
                let _ = STARTED_BY.compare_exchange(0, std::process::id(), Relaxed, Relaxed);
                device(0).map(drop)
            }
        }
    }

    fn cuGetErrorString(error: u32, text: *mut *const c_char) {
        let words = match error {
            2 => "out of memory",
            3 => "initialization error",
            100 => "no CUDA-capable device is detected",
            218 => "a PTX JIT compilation failed",
            700 => "an illegal memory access was encountered",
            46 => "CUDA-capable device(s) is/are busy or unavailable",
            702 => "the launch timed out and was terminated",
            719 => "unspecified launch failure",
            _ => "simulated error",
        };
        MESSAGE.set(CString::new(format!("{words} ({error})")).map_err(|_| Status::INVALID_VALUE)?);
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

    fn cuDriverGetVersion(version: *mut c_int) {
        *version = 12_080;
        Ok(())
    }

    fn cuDeviceGetAttribute(value: *mut c_int, attribute: u32, index: c_int) {
        let model = device(index)?.model;
        *value = match attribute {
            13 => model.kilohertz() as c_int,
            16 => model.processors as c_int,
            17 => model.watchdog.is_some().into(),
            75 => model.capability as c_int / 10,
            76 => model.capability as c_int % 10,
            _ => return Err(Status::INVALID_VALUE),
        };
        Ok(())
    }

    fn cuDeviceCanAccessPeer(can: *mut c_int, index: c_int, peer: c_int) {
        drop(device(peer)?);
        device(index).map(|_| *can = (MACHINE.has_peer_access && index != peer).into())
    }

    fn cuDevicePrimaryCtxRetain(handle: *mut usize, index: c_int) {
        let mut device = device(index)?;
        if device.model.is_busy {
            return Err(Status::DEVICE_UNAVAILABLE);
        }
        device.health()?;
        device.counts.contexts += u64::from(device.retained == 0);
        device.retained += 1;
        *handle = index as usize + 1;
        Ok(())
    }

    fn cuDevicePrimaryCtxRelease_v2(index: c_int) {
        let mut device = device(index)?;
        device.retained = device.retained.checked_sub(1).ok_or(Status::INVALID_CONTEXT)?;
        if device.retained == 0 {
            // Nothing can be freed in a spoilt context, so what is left there is no leak.
            let leaked = device.health().map_or(0, |()| device.memory.used);
            device.sticky = None;
            device.counts.leaked_bytes += leaked as u64;
            device.memory.free_all();
            (device.streams, device.modules, device.functions, device.events, device.peers) = Default::default();
            drop(device);
            MACHINE.report();
        }
        Ok(())
    }

    fn cuCtxSetCurrent(handle: usize) {
        if handle != 0 && device(handle as c_int - 1)?.retained == 0 {
            return Err(Status::INVALID_CONTEXT);
        }
        CURRENT.set(handle);
        Ok(())
    }

    fn cuCtxEnablePeerAccess(peer: usize, flags: u32) {
        drop(context(peer)?);
        let mut device = current()?;
        if flags != 0 {
            return Err(Status::INVALID_VALUE);
        } else if !MACHINE.has_peer_access || peer == CURRENT.get() {
            return Err(Status::PEER_ACCESS_UNSUPPORTED);
        } else if device.peers.contains(&peer) {
            return Err(Status::PEER_ACCESS_ALREADY_ENABLED);
        }
        device.peers.push(peer);
        Ok(())
    }

    fn cuModuleLoadDataEx(module: *mut u64, image: *const c_char, _options: u32, _names: *const c_void, _values: *const c_void) {
        let mut device = current()?;
        if device.model.capability < 70 {
            return Err(Status::NO_BINARY_FOR_GPU);
        }
        let kernels = kernels(&CStr::from_ptr(image).to_string_lossy()).map_err(|statement| {
            eprintln!("simulated GPU: unknown PTX: {statement}");
            Status::INVALID_PTX
        })?;
        let functions: Vec<u64> = kernels.iter().map(|_| MACHINE.new_handle()).collect();
        device.counts.kernels_loaded += kernels.len() as u64;
        device.functions.extend(functions.iter().copied().zip(kernels.into_iter().map(Arc::new)));
        *module = MACHINE.new_handle();
        device.modules.insert(*module, functions);
        Ok(())
    }

    fn cuModuleUnload(module: u64) {
        let mut device = current()?;
        let functions = device.modules.remove(&module).ok_or(Status::INVALID_HANDLE)?;
        device.functions.retain(|function, _| !functions.contains(function));
        Ok(())
    }

    fn cuModuleGetFunction(function: *mut u64, module: u64, name: *const c_char) {
        let device = current()?;
        let is_named = |handle: &&u64| device.functions[handle].name.as_bytes() == CStr::from_ptr(name).to_bytes();
        let found = device.modules.get(&module).ok_or(Status::INVALID_HANDLE)?.iter().find(is_named);
        found.map(|&handle| *function = handle).ok_or(Status::NOT_FOUND)
    }

    // Only the most threads in a block, and the registers that a thread is taken to have.
    fn cuFuncGetAttribute(value: *mut c_int, attribute: u32, function: u64) {
        let device = current()?;
        let kernel = device.functions.get(&function).ok_or(Status::INVALID_HANDLE)?;
        *value = match attribute {
            0 => most_threads(&device, kernel),
            4 => kernel.most_registers.unwrap_or(REGISTERS),
            _ => return Err(Status::INVALID_VALUE),
        } as c_int;
        Ok(())
    }

    fn cuMemGetInfo_v2(free: *mut usize, total: *mut usize) {
        current().map(|device| (*free, *total) = (device.memory.capacity - device.memory.used, device.memory.capacity))
    }

    fn cuMemAlloc_v2(address: *mut u64, bytes: usize) {
        let mut device = current()?;
        MACHINE.inject("alloc", &mut device, Status::OUT_OF_MEMORY)?;
        *address = device.memory.allocate(bytes)?;
        device.counts.peak_memory = device.counts.peak_memory.max(device.memory.used as u64);
        Ok(())
    }

    fn cuMemFree_v2(address: u64) {
        let mut device = current()?;
        device.counts.frees_in_flight += u64::from(IN_FLIGHT.with_borrow(|streams| !streams.is_empty()));
        device.memory.free(address)
    }

    fn cuMemAllocHost_v2(address: *mut usize, bytes: usize) {
        MACHINE.inject("pinned", &mut *current()?, Status::OUT_OF_MEMORY)?;
        let mut block = vec![u128::from_le_bytes([crate::memory::GARBAGE; 16]); bytes.div_ceil(16).max(1)];
        *address = block.as_mut_ptr() as usize;
        lock(&MACHINE.pinned).insert(*address, block);
        Ok(())
    }

    fn cuMemFreeHost(address: usize) {
        lock(&MACHINE.pinned).remove(&address).map(drop).ok_or(Status::INVALID_VALUE)
    }

    fn cuStreamCreateWithPriority(stream: *mut u64, _flags: u32, _priority: c_int) {
        let mut device = current()?;
        *stream = MACHINE.new_handle();
        device.streams.insert(*stream, Vec::new());
        Ok(())
    }

    fn cuStreamSynchronize(stream: u64) {
        current()?.counts.spinning_waits += 1;
        wait(stream)
    }

    fn cuEventCreate(event: *mut u64, flags: u32) {
        *event = MACHINE.new_handle();
        current()?.events.insert(*event, (flags & BLOCKING_EVENT != 0, None));
        Ok(())
    }

    fn cuEventRecord(event: u64, stream: u64) {
        current()?.events.get_mut(&event).map(|event| event.1 = Some(stream)).ok_or(Status::INVALID_HANDLE)
    }

    // It waits for all that the stream holds, and not only for what came before the event.
    fn cuEventSynchronize(event: u64) {
        let (blocks, stream) = *current()?.events.get(&event).ok_or(Status::INVALID_HANDLE)?;
        current()?.counts.spinning_waits += u64::from(!blocks);
        stream.map_or(Ok(()), wait)
    }

    fn cuEventDestroy_v2(event: u64) {
        current()?.events.remove(&event).map(drop).ok_or(Status::INVALID_HANDLE)
    }

    fn cuStreamDestroy_v2(stream: u64) {
        // What the stream still holds goes on to run, as on a real device.
        let _ = wait(stream);
        current()?.streams.remove(&stream).map(drop).ok_or(Status::INVALID_HANDLE)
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
        context(from_context)?.memory.bytes(from, bytes).ok_or(Status::INVALID_VALUE)?;
        if owner(to) + 1 != to_context {
            return Err(Status::INVALID_CONTEXT);
        }
        enqueue(stream, to, bytes, Command::PeerCopy { to, from, bytes })
    }

    fn cuLaunchKernel(
        function: u64, blocks: u32, blocks_y: u32, blocks_z: u32, threads: u32, threads_y: u32, threads_z: u32,
        shared_bytes: u32, stream: u64, arguments: *const *const u8, _extra: *const c_void
    ) {
        let mut device = current()?;
        let kernel = device.functions.get(&function).ok_or(Status::INVALID_HANDLE)?.clone();
        let is_flat = [blocks_y, blocks_z, threads_y, threads_z] == [1; 4] && shared_bytes == 0;
        if !is_flat || blocks == 0 || !(1..=MAX_THREADS).contains(&threads) {
            return Err(Status::INVALID_VALUE);
        }
        if threads > most_threads(&device, &kernel) {
            return Err(Status::LAUNCH_OUT_OF_RESOURCES);
        }
        MACHINE.inject("launch", &mut device, Status::LAUNCH_OUT_OF_RESOURCES)?;
        let mut parameters = vec![0; 8 * kernel.parameters.len()];
        for (index, &bytes) in kernel.parameters.iter().enumerate() {
            parameters[8 * index..][..bytes].copy_from_slice(std::slice::from_raw_parts(*arguments.add(index), bytes));
        }
        push(&mut device, stream, Command::Launch { kernel, blocks, threads, parameters })
    }
}
