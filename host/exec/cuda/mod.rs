//! The GPU back end. [`Devices`] are opened once for a run. `pipeline` runs branches on them, and `scan` the
//! scans for cosines.
//!
//! Invariant: a device's results are only handed on together with a record of what is left to do. So when it
//! fails, another device or the CPU goes on from that record, and no pair is lost or repeated.

mod budget;
mod buffers;
mod channel;
pub mod gpu;
mod library;
mod pipeline;
mod program;
mod round;
mod scan;
mod schedule;
pub mod self_check;
mod stream;
mod table;
mod tasks;

use std::sync::{Arc, Mutex};

use gpu::Gpu;
use hyperblocker_kernels::launch::WARP;
pub use pipeline::run;

use super::{DeviceTally, GpuOptions};
use crate::base::error::{Error, Result};
use crate::base::option::{BACKEND, INTERVAL, WINDOW};
use crate::base::parallel::lock;

/// The usable devices of a run.
pub struct Devices {
    gpus: Vec<Arc<Gpu>>,
    options: GpuOptions,
    /// Whether the CPU takes over if they all fail.
    pub may_use_cpu: bool,
    warnings: Mutex<Vec<String>>,
}

impl Devices {
    /// Opens devices, and leaves out with a warning each that cannot be used or that `check` refuses.
    pub fn open(
        options: &GpuOptions,
        may_use_cpu: bool,
        check: impl Fn(&Arc<Gpu>) -> Result<()>,
    ) -> Result<Self> {
        let counts =
            [options.devices.unwrap_or(1), options.window as usize, options.streams, options.result_pairs];
        if !options.interval.is_multiple_of(WARP)
            || !(WARP..=1024).contains(&options.interval)
            || counts.contains(&0)
            || options.window > 1 << 20
        {
            return Err(Error::input(format!(
                "{INTERVAL} is a multiple of 32 up to 1024, {WINDOW} is at most 1048576, and no GPU setting is 0"
            )));
        }
        let (mut gpus, mut refusals) = (Vec::new(), Vec::new());
        let all = 0..gpu::count()?;
        for number in options.assigned.clone().unwrap_or_else(|| all.collect()) {
            if Some(gpus.len()) == options.devices {
                break;
            }
            match Gpu::open(number).map(Arc::new).and_then(|gpu| check(&gpu).map(|()| gpu)) {
                Ok(gpu) => gpus.push(gpu),
                Err(error) => refusals.push(error.to_string()),
            }
        }
        if gpus.is_empty() && !may_use_cpu {
            return Err(Error::failure(format!(
                "{}; use {} to run without GPUs",
                refusals.join("; "),
                BACKEND.choice("cpu")
            )));
        }
        gpus.iter().for_each(|gpu| {
            *lock(&gpu.tally) = DeviceTally { name: gpu.name.clone(), ..DeviceTally::default() }
        });
        let warnings = refusals.into_iter().map(|refusal| format!("{refusal}; it is not used")).collect();
        Ok(Self { gpus, options: options.clone(), may_use_cpu, warnings: Mutex::new(warnings) })
    }

    fn alive(&self) -> impl Iterator<Item = &Gpu> + Clone {
        self.gpus.iter().map(|gpu| &**gpu).filter(|gpu| gpu.is_alive())
    }

    pub fn any_alive(&self) -> bool {
        self.alive().next().is_some()
    }

    /// The bytes that may be used on a device.
    fn memory_of(&self, gpu: &Gpu) -> usize {
        (gpu.free_memory / 5 * 4).min(self.options.memory.unwrap_or(usize::MAX))
    }

    fn warn(&self, warning: String) {
        lock(&self.warnings).push(warning);
    }

    /// Takes a device out of the run.
    fn fail(&self, gpu: &Gpu, error: Error) {
        let mut warnings = lock(&self.warnings);
        if gpu.failure.set(error.clone()).is_ok() {
            let heir = if self.any_alive() { "the other GPUs take" } else { "the CPU takes" };
            warnings.push(format!("{error}; {heir} over its work"));
        }
    }

    /// Fails if every device has, and the CPU may not take over.
    pub fn outcome(&self) -> Result<()> {
        let failures: Vec<String> =
            self.gpus.iter().filter_map(|gpu| gpu.failure.get()).map(Error::to_string).collect();
        match self.may_use_cpu || failures.len() < self.gpus.len() {
            true => Ok(()),
            false => Err(Error::failure(format!(
                "{}; use {}, or auto, which goes on without GPUs",
                failures.join("; "),
                BACKEND.choice("cpu")
            ))),
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        lock(&self.warnings).clone()
    }

    pub fn tallies(&self) -> Vec<DeviceTally> {
        self.gpus.iter().map(|gpu| lock(&gpu.tally).clone()).collect()
    }
}
