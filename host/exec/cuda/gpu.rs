//! One device, through `cust`: what it can do, its context, and the kernels that are loaded on it.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock};

use cust::context::{Context, CurrentContext};
use cust::device::{Device, DeviceAttribute};
use cust::error::CudaResult;
use cust::function::FunctionAttribute;
use cust::module::Module;
use cust::sys::{self, CUresult};

use super::library;
use crate::base::error::{Error, Result};
use crate::base::option::BACKEND;
use crate::base::parallel::lock;
use crate::exec::DeviceTally;

const PTX: &str = include_str!(concat!(env!("OUT_DIR"), "/kernels.ptx"));
const LEAST_CAPABILITY: u32 = 70;
/// The seconds that a launch may take, on a device whose display kills it after two, and on any other. The
/// second bounds the wait after Ctrl-C.
const LAUNCH_SECONDS: [f64; 2] = [0.2, 1.0];

pub struct Gpu {
    /// Its number in `CUDA_VISIBLE_DEVICES`.
    pub number: usize,
    pub name: String,
    /// Such as 80, for 8.0.
    pub capability: u32,
    pub processors: u32,
    pub has_watchdog: bool,
    pub free_memory: usize,
    kilohertz: u32,
    /// Set once a copy from another device has arrived corrupt.
    pub distrusts_peers: AtomicBool,
    /// Set once it has failed. It gets no more work in this run.
    pub failure: OnceLock<Error>,
    pub tally: Mutex<DeviceTally>,
    /// A module for each kernel. The driver compiles all that it is given, so it is given only what is launched.
    modules: Mutex<BTreeMap<String, Arc<Module>>>,
    pub(super) context: Context,
}

/// The error for this thread's last failed call to the driver.
pub fn failed(number: usize, doing: &str) -> Error {
    Error::failure(format!("GPU {number} failed while {doing}: {}", library::last_failure()))
}

/// Starts the driver. Returns the number of devices, which is not 0.
pub fn count() -> Result<usize> {
    let cpu = BACKEND.choice("cpu");
    library::load().map_err(|missing| Error::input(format!("{missing}; install one, or use {cpu}")))?;
    if library::is_inherited() {
        return Err(Error::failure(format!(
            "this process was forked from one that had started the CUDA driver, so it cannot use GPUs; spawn it instead, or use {cpu}"
        )));
    }
    match cust::init(cust::CudaFlags::empty()).and_then(|()| Device::num_devices()) {
        Ok(count @ 1..) => Ok(count as usize),
        Err(_) if library::last_code() != library::NO_DEVICE => Err(Error::failure(format!(
            "the CUDA driver did not start: {}; check `nvidia-smi`, or use {cpu}",
            library::last_failure()
        ))),
        _ => Err(Error::input(format!(
            "no CUDA device was found; check `nvidia-smi` and CUDA_VISIBLE_DEVICES, or use {cpu}"
        ))),
    }
}

/// The newest CUDA version that the driver supports.
pub fn driver_version() -> Option<String> {
    cust::CudaApiVersion::get().ok().map(|version| format!("{}.{}", version.major(), version.minor()))
}

/// The name of every kernel.
pub fn kernels() -> impl Iterator<Item = &'static str> {
    PTX.split(".entry ").skip(1).filter_map(|entry| entry.split('(').next())
}

/// The PTX module without its other kernels.
fn with_only(kernel: &str, capability: u32) -> String {
    let (wanted, mut is_other) = (format!(".entry {kernel}("), false);
    let is_kept = |line: &&str| {
        is_other |= line.contains(".entry ") && !line.contains(&wanted);
        // A kernel ends at the first brace that is not indented. From 9.0, the bound on registers would cause spills.
        let is_kept = !is_other && (capability < 90 || !line.starts_with(".maxnreg"));
        is_other &= line.trim_end() != "}";
        is_kept
    };
    PTX.split_inclusive('\n').filter(is_kept).collect()
}

impl Gpu {
    pub fn open(number: usize) -> Result<Self> {
        let described = || -> CudaResult<_> {
            let device = Device::get_device(number as u32)?;
            let get = |attribute| device.get_attribute(attribute).map(|value| value as u32);
            let capability = 10 * get(DeviceAttribute::ComputeCapabilityMajor)?
                + get(DeviceAttribute::ComputeCapabilityMinor)?;
            let speed = (get(DeviceAttribute::MultiprocessorCount)?, get(DeviceAttribute::ClockRate)?);
            Ok((device, device.name()?, capability, speed, get(DeviceAttribute::KernelExecTimeout)? != 0))
        };
        let (device, name, capability, (processors, kilohertz), has_watchdog) =
            described().map_err(|_| failed(number, "describing itself"))?;
        if capability < LEAST_CAPABILITY {
            let (major, minor) = (capability / 10, capability % 10);
            return Err(Error::failure(format!(
                "GPU {number} ({name}) has compute capability {major}.{minor}, and 7.0 is needed"
            )));
        }
        let context = Context::new(device).map_err(|_| failed(number, "making a context"))?;
        let (free_memory, _) =
            cust::memory::mem_get_info().map_err(|_| failed(number, "counting its memory"))?;
        let (distrusts_peers, failure, tally, modules) = Default::default();
        Ok(Self {
            number,
            name,
            capability,
            processors,
            has_watchdog,
            free_memory,
            kilohertz,
            distrusts_peers,
            failure,
            tally,
            modules,
            context,
        })
    }

    pub fn make_current(&self) -> Result<()> {
        CurrentContext::set_current(&self.context).map_err(|_| failed(self.number, "entering its context"))
    }

    /// Whether it can read another device's memory directly. Its context must be current.
    pub fn reaches(&self, peer: &Self) -> bool {
        let (mut can, already) = (0, CUresult::CUDA_ERROR_PEER_ACCESS_ALREADY_ENABLED as u32);
        // SAFETY: the calls take two live devices and a live context, and write only `can`.
        unsafe {
            sys::cuDeviceCanAccessPeer(&mut can, self.number as i32, peer.number as i32)
                == CUresult::CUDA_SUCCESS
                && can == 1
                && (sys::cuCtxEnablePeerAccess(peer.context.as_raw(), 0) == CUresult::CUDA_SUCCESS
                    || library::last_code() == already)
        }
    }

    /// The module that holds a kernel. Its context must be current.
    pub fn module(&self, kernel: &str) -> Result<Arc<Module>> {
        let mut modules = lock(&self.modules);
        if !modules.contains_key(kernel) {
            let module = Module::from_ptx(with_only(kernel, self.capability), &[]);
            modules.insert(
                kernel.to_owned(),
                Arc::new(module.map_err(|_| failed(self.number, &format!("compiling {kernel}")))?),
            );
        }
        Ok(modules[kernel].clone())
    }

    /// What the driver says of a kernel as it has compiled it. Its context must be current.
    pub fn attribute(&self, kernel: &str, attribute: FunctionAttribute) -> Result<u32> {
        let value =
            self.module(kernel)?.get_function(kernel).and_then(|function| function.get_attribute(attribute));
        value.map(|value| value as u32).map_err(|_| failed(self.number, &format!("describing {kernel}")))
    }

    /// The kernels that have been used.
    pub fn loaded(&self) -> Vec<String> {
        lock(&self.modules).keys().cloned().collect()
    }

    /// The instructions that one multiprocessor may be given in a launch, counted once for a warp. It is taken
    /// to run one in each cycle, which is a quarter of what it can.
    pub fn cycles_per_launch(&self) -> f64 {
        LAUNCH_SECONDS[usize::from(!self.has_watchdog)] * 1000.0 * f64::from(self.kilohertz)
    }

    /// How many threads a launch may have, if each runs up to so many instructions.
    pub fn threads_per_launch(&self, instructions: f64) -> usize {
        ((self.cycles_per_launch() * f64::from(self.processors) * 32.0 / instructions) as usize).max(1)
    }

    pub fn is_alive(&self) -> bool {
        self.failure.get().is_none()
    }
}

impl Drop for Gpu {
    /// Modules are unloaded from the current context.
    fn drop(&mut self) {
        let _ = self.make_current();
    }
}
