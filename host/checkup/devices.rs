//! Describes one device, and runs every kernel on it against the CPU.

use std::sync::Arc;

use cust::function::FunctionAttribute;
use hyperblocker_kernels::measures::MEASURES;

use super::{Check, Device};
use crate::base::error::Result;
use crate::engine::Options;
use crate::exec::cuda::gpu::{self, Gpu};
use crate::exec::cuda::self_check;
use crate::paper::Variant;

pub fn examine(number: usize, options: &Options) -> Result<Device> {
    let gpu = match Gpu::open(number) {
        Ok(gpu) => Arc::new(gpu),
        Err(error) => {
            return Ok(Device { description: format!("{error}; it is not used"), ..Device::default() });
        }
    };
    let description = format!(
        "GPU {number}: {}, compute capability {}.{}, {} multiprocessors, {} MiB free{}",
        gpu.name,
        gpu.capability / 10,
        gpu.capability % 10,
        gpu.processors,
        gpu.free_memory >> 20,
        if gpu.has_watchdog { ", with a watchdog" } else { "" }
    );
    let (mut checks, mut ablated, seams) = (Vec::new(), options.clone(), &options.tuning.exec);
    Variant::NoSeq.apply(&mut ablated);
    let mut note = |name: &str, outcome: Result<()>| {
        checks.push(Check { name: name.to_owned(), failure: outcome.err().map(|error| error.to_string()) });
        options.progress.check()
    };
    note("keys and filters", self_check::run(&gpu, None, seams))?;
    note("checksum", self_check::checksum(&gpu))?;
    note("the ablation noSeq", self_check::run(&gpu, None, &ablated.tuning.exec))?;
    (0..MEASURES.len())
        .try_for_each(|index| note(MEASURES[index].file, self_check::run(&gpu, Some(index), seams)))?;

    let loaded = gpu.loaded();
    let idle: Vec<&str> = gpu::kernels().filter(|kernel| !loaded.iter().any(|name| name == kernel)).collect();
    checks.push(Check {
        name: "every kernel ran".to_owned(),
        failure: (!idle.is_empty()).then(|| format!("not {}", idle.join(", "))),
    });
    let registers = |name: String| {
        let count = gpu.make_current().and_then(|()| gpu.attribute(&name, FunctionAttribute::NumRegisters));
        Some((name, count.ok()?))
    };
    Ok(Device { description, checks, kernels: loaded.into_iter().filter_map(registers).collect() })
}
