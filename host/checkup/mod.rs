//! The check-up of a machine's GPUs: one report for its owner to send to the project.

#[cfg(feature = "cuda")]
mod devices;
#[cfg(feature = "cuda")]
mod timings;

use std::fmt;

use serde::Serialize;

use crate::base::error::Result;
use crate::base::message::{grouped, json};
use crate::engine::Options;

/// What the GPUs of this machine are, whether they agree with the CPU, and how fast they are. It prints as text,
/// and holds nothing of the user's data.
#[derive(Clone, Debug, Default, Serialize)]
pub struct GpuCheck {
    /// Whether some device is usable, and every check and job on a usable device agreed with the CPU.
    pub passed: bool,
    version: &'static str,
    platform: String,
    cpu: String,
    /// The CUDA version that the driver supports.
    driver: Option<String>,
    /// Why no device was tried.
    problem: Option<String>,
    devices: Vec<Device>,
    jobs: Vec<Timing>,
}

#[derive(Clone, Debug, Default, Serialize)]
struct Device {
    description: String,
    checks: Vec<Check>,
    /// Each kernel that ran, and its registers as the driver compiled it.
    kernels: Vec<(String, u32)>,
}

#[derive(Clone, Debug, Serialize)]
struct Check {
    name: String,
    failure: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize)]
struct Timing {
    name: &'static str,
    rows: usize,
    pairs: u64,
    cpu_seconds: f64,
    /// With starting the devices.
    gpu_seconds: f64,
    failure: Option<String>,
    warnings: Vec<String>,
}

impl GpuCheck {
    /// The rows of the largest timed job, unless others are asked for.
    pub const ROWS: usize = 1_000_000;

    /// Lists the devices, runs every kernel and measure on each against the CPU, and times generated jobs of up to
    /// `rows` rows on both. A device's failure goes in the report, and is no error.
    #[doc = example!(r#"println!("{}", GpuCheck::run(100, &options)?);"#)]
    /// # Errors
    /// If the jobs cannot be run on the CPU, or the check is cancelled.
    pub fn run(rows: usize, options: &Options) -> Result<Self> {
        let examine = || {
            let mut report = Self {
                version: env!("CARGO_PKG_VERSION"),
                platform: format!("{} on {}", std::env::consts::OS, std::env::consts::ARCH),
                cpu: format!("{} threads, {}", rayon::current_num_threads(), options.tuning.exec.isa),
                ..Self::default()
            };
            report.examine(rows, options).map(|()| report)
        };
        options.install(examine).map(|(report, _)| report)
    }

    #[cfg(not(feature = "cuda"))]
    fn examine(&mut self, _: usize, _: &Options) -> Result<()> {
        self.problem = Some("this build has no GPU support; build it with `--features cuda`".to_owned());
        Ok(())
    }

    #[cfg(feature = "cuda")]
    fn examine(&mut self, rows: usize, options: &Options) -> Result<()> {
        use crate::exec::cuda::gpu;
        let count = gpu::count().unwrap_or_else(|error| {
            self.problem = Some(error.to_string());
            0
        });
        self.driver = gpu::driver_version();
        self.devices = (0..count).map(|number| devices::examine(number, options)).collect::<Result<_>>()?;
        if self.devices.iter().any(|device| !device.checks.is_empty()) {
            self.jobs = timings::all(rows, options)?;
            let checks = self.devices.iter().flat_map(|device| &device.checks).map(|check| &check.failure);
            self.passed = checks.chain(self.jobs.iter().map(|job| &job.failure)).all(Option::is_none);
        }
        Ok(())
    }

    /// The same report, as JSON.
    #[doc = example!(r#"println!("{}", GpuCheck::run(100, &options)?.to_json());"#)]
    pub fn to_json(&self) -> String {
        json(self)
    }
}

impl fmt::Display for GpuCheck {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "HyperBlocker {}, {}\nCPU: {}", self.version, self.platform, self.cpu)?;
        self.driver.iter().try_for_each(|version| writeln!(f, "Driver: CUDA {version}"))?;
        self.problem.iter().try_for_each(|problem| writeln!(f, "\n{problem}"))?;
        for device in &self.devices {
            writeln!(f, "\n{}", device.description)?;
            for Check { name, failure } in &device.checks {
                writeln!(
                    f,
                    "  {name:22} {}",
                    failure.as_ref().map_or("agrees".to_owned(), |why| format!("FAILED: {why}"))
                )?;
            }
            let kernels: Vec<String> =
                device.kernels.iter().map(|(name, registers)| format!("{name} {registers}")).collect();
            kernels.chunks(4).try_for_each(|some| writeln!(f, "  registers: {}", some.join(", ")))?;
        }
        if !self.jobs.is_empty() {
            writeln!(
                f,
                "\n{:14} {:>10} {:>12} {:>8} {:>8} {:>8}",
                "job", "rows", "pairs", "CPU s", "GPU s", "CPU/GPU"
            )?;
        }
        for Timing { name, rows, pairs, cpu_seconds: cpu, gpu_seconds: gpu, failure, warnings } in &self.jobs
        {
            write!(f, "{name:14} {:>10} {:>12} {cpu:>8.2}", grouped(*rows as u64), grouped(*pairs))?;
            match failure {
                Some(why) => writeln!(f, " FAILED: {why}"),
                None => writeln!(f, " {gpu:>8.2} {:>8.2}", cpu / gpu),
            }?;
            warnings.iter().try_for_each(|warning| writeln!(f, "  warning: {warning}"))?;
        }
        write!(f, "\n{}", if self.passed { "PASSED" } else { "FAILED" })
    }
}
