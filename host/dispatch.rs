//! Chooses a run's back end.

use crate::backend::{Job, Tally, cpu};
use crate::error::Result;
use crate::options::{Backend, Options};

#[cfg(not(feature = "cuda"))]
pub fn run(job: &Job, options: &Options) -> Result<Tally> {
    match options.backend {
        Backend::Auto | Backend::Cpu => cpu::run(job),
        Backend::Cuda => Err(crate::Error::input(
            "this build has no GPU support; build it with `--features cuda`, or use --backend cpu",
        )),
    }
}

#[cfg(feature = "cuda")]
pub fn run(job: &Job, options: &Options) -> Result<Tally> {
    /// Estimated nanoseconds of comparing on the CPU, below which starting a GPU is not worth it.
    const LARGE: f64 = 2e9;

    let comparing: f64 = job.planned.choices.iter().map(|choice| choice.comparing).sum();
    let is_large =
        comparing / rayon::current_num_threads() as f64 > options.tuning.gpu_above.unwrap_or(LARGE);
    match options.backend {
        Backend::Cuda => crate::backend::cuda::run(job),
        Backend::Auto if is_large => match self_check(options) {
            Ok(()) => crate::backend::cuda::run(job),
            Err(error) => cpu::run(job)
                .map(|tally| Tally { backend: format!("{}, since {error}", tally.backend), ..tally }),
        },
        Backend::Auto | Backend::Cpu => cpu::run(job),
    }
}

/// Runs a small job, with every measure and a result buffer that overflows, on both back ends.
#[cfg(feature = "cuda")]
fn self_check(options: &Options) -> Result<()> {
    let pairs = |backend| {
        let gpu = crate::GpuOptions { result_pairs: 32, ..options.gpu.clone() };
        let mut options = Options { backend, gpu, ..Options::default() };
        options.tuning.steering.preference = crate::plan::Preference::Signatures;
        crate::generate::every_measure(64, &options)?.pairs()
    };
    if pairs(Backend::Cuda)? == pairs(Backend::Cpu)? {
        Ok(())
    } else {
        Err(crate::Error::failure("the GPU gave wrong pairs in its self-check"))
    }
}
