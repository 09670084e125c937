//! Chooses a run's back end.

use super::{Job, Tally, cpu};
use crate::base::error::Result;

/// Where pairs are compared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// GPUs, if the job is large and they pass a check against the CPU; else the CPU.
    #[default]
    Auto,
    /// All the CPU's cores.
    Cpu,
    /// NVIDIA GPUs, which need the `cuda` feature.
    Cuda,
}

/// Emits every pair of a job.
pub fn run(job: &Job, backend: Backend) -> Result<Tally> {
    let tally = run_branches(job, backend)?;
    cpu::pair_duplicates(job)?;
    Ok(tally)
}

#[cfg(not(feature = "cuda"))]
fn run_branches(job: &Job, backend: Backend) -> Result<Tally> {
    match backend {
        Backend::Auto | Backend::Cpu => cpu::run(job, 1),
        Backend::Cuda => Err(crate::base::error::Error::input(
            "this build has no GPU support; build it with `--features cuda`, or use --backend cpu",
        )),
    }
}

#[cfg(feature = "cuda")]
fn run_branches(job: &Job, backend: Backend) -> Result<Tally> {
    let comparing: f64 = job.prepared.planned.choices.iter().map(|choice| choice.comparing).sum();
    let is_large = comparing / rayon::current_num_threads() as f64 > job.seams.gpu_above;
    match backend {
        Backend::Cuda => super::cuda::run(job),
        Backend::Auto if is_large => match super::self_check::run(job.gpu, job.seams) {
            Ok(()) => super::cuda::run(job),
            Err(error) => cpu::run(job, 1)
                .map(|tally| Tally { backend: format!("{}, since {error}", tally.backend), ..tally }),
        },
        Backend::Auto | Backend::Cpu => cpu::run(job, 1),
    }
}
