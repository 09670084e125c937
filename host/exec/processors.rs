//! Chooses where a run's searches and branches go: to the CPU, or to GPUs.

#[cfg(feature = "cuda")]
use super::cuda::{self, Devices};
use super::{Contest, GpuOptions, Job, Seams, Tally, cpu};
use crate::base::error::{Error, ErrorKind, Result};
use crate::encode::Encoded;
use crate::index::tiles::Offload;
use crate::plan::Planned;

/// Where pairs are compared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Backend {
    /// GPUs, if they would save more time than starting them takes; else the CPU, which also takes over if they fail.
    #[default]
    Auto,
    /// All the CPU's cores.
    Cpu,
    /// NVIDIA GPUs, in a build with the cuda feature.
    Cuda,
}

/// The CPU, and any devices that a run has opened.
pub struct Processors {
    #[cfg(feature = "cuda")]
    devices: Option<Devices>,
    /// Why there are no devices, if some would have been worth having.
    absence: Option<Error>,
}

/// What is to be run, for choosing its processors.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "cuda"), expect(dead_code, reason = "there is nothing to choose"))]
pub struct Demand<'a> {
    pub encoded: &'a Encoded,
    pub planned: &'a Planned,
    /// The estimated nanoseconds of one core for the searches that have yet to run.
    pub searching: f64,
    pub gpu: &'a GpuOptions,
    pub seams: &'a Seams,
}

impl Processors {
    pub const CPU: Self = Self {
        #[cfg(feature = "cuda")]
        devices: None,
        absence: None,
    };

    /// Emits every pair of a job.
    pub fn run(&self, job: &Job) -> Result<Tally> {
        let mut tally = self.run_branches(job, None)?;
        cpu::pair_duplicates(job)?;
        if let Some(absence) = &self.absence {
            let message = absence.to_string();
            let cause = message.split(';').next().unwrap_or_default();
            tally.backend += &format!(", since {cause}");
            // Most machines have no driver or no device, which needs no warning.
            tally.notes.extend(
                (absence.kind() == ErrorKind::Failure).then(|| format!("{cause}; the CPU does the work")),
            );
        }
        Ok(tally)
    }
}

#[cfg(not(feature = "cuda"))]
impl Processors {
    pub fn open(backend: Backend, _: Demand) -> Result<Self> {
        let cpu = crate::base::option::BACKEND.choice("cpu");
        let refusal = format!("this build has no GPU support; build it with `--features cuda`, or use {cpu}");
        if backend == Backend::Cuda { Err(Error::input(refusal)) } else { Ok(Self::CPU) }
    }

    pub fn offload(&self, _: f64, _: &Seams) -> Option<&dyn Offload> {
        None
    }

    pub fn run_branches(&self, job: &Job, _: Option<Contest>) -> Result<Tally> {
        cpu::run(job, 1)
    }
}

#[cfg(feature = "cuda")]
impl Processors {
    /// The nanoseconds that making a context takes, that compiling and checking the kernels of every job take, and that
    /// those of one measure add. Compiling is by `ptxas`'s time, and the rest is a guess.
    const CONTEXT: f64 = 3e8;
    const COMMON_KERNELS: f64 = 4e8;
    const MEASURE_KERNELS: f64 = 1e8;
    /// Once devices are open, the nanoseconds that setting up one search or branch on them takes.
    const STAGE: f64 = 1e7;

    pub(super) fn of(devices: Devices) -> Self {
        Self { devices: Some(devices), absence: None }
    }

    pub fn open(backend: Backend, demand: Demand) -> Result<Self> {
        if backend == Backend::Cpu || (backend == Backend::Auto && !Self::are_worth_starting(demand)?) {
            return Ok(Self::CPU);
        }
        let check = |gpu: &_| {
            if demand.seams.checks_devices {
                cuda::self_check::for_job(gpu, demand.encoded, demand.seams)
            } else {
                Ok(())
            }
        };
        match Devices::open(demand.gpu, backend == Backend::Auto, check) {
            Err(error) if backend == Backend::Auto => Ok(Self { absence: Some(error), ..Self::CPU }),
            opened => opened.map(Self::of),
        }
    }

    fn are_worth_starting(Demand { encoded, planned, searching, seams, .. }: Demand) -> Result<bool> {
        let measures = std::collections::BTreeSet::from_iter(
            encoded.bound.predicates.iter().filter_map(|predicate| predicate.test.measure()),
        );
        let start_up = Self::CONTEXT + Self::COMMON_KERNELS + Self::MEASURE_KERNELS * measures.len() as f64;
        let needed = seams.start_up_factor * start_up * rayon::current_num_threads() as f64;
        if searching + planned.join_cost() < needed {
            return Ok(false);
        }
        let savings = planned
            .choices
            .iter()
            .zip(planned.for_devices(encoded)?)
            .map(|(ours, theirs)| (ours.cost - theirs.cost).max(0.0));
        Ok(searching + savings.sum::<f64>() >= needed)
    }

    /// The devices, if they should take a stage on which they would save a core so many nanoseconds.
    fn for_saving(&self, saving: f64, seams: &Seams) -> Option<&Devices> {
        self.devices.as_ref().filter(|devices| {
            !devices.may_use_cpu || (devices.any_alive() && saving >= seams.start_up_factor * Self::STAGE)
        })
    }

    /// The devices, if they should take a scan that would cost a core so many nanoseconds.
    pub fn offload(&self, cost: f64, seams: &Seams) -> Option<&dyn Offload> {
        self.for_saving(cost, seams).map(|devices| devices as &dyn Offload)
    }

    /// Emits the pairs of every branch. With a `contest`, it may leave out those that cannot be within the places.
    pub fn run_branches(&self, job: &Job, contest: Option<Contest>) -> Result<Tally> {
        let (Some(devices), super::Prepared { encoded, planned, searched }) = (&self.devices, job.prepared)
        else {
            return cpu::run(job, 1);
        };
        let (mut choices, mut on_devices, mut on_cpu) = (planned.choices.clone(), Vec::new(), Vec::new());
        for (number, theirs) in planned.for_devices(encoded)?.into_iter().enumerate() {
            let scoring = contest.map_or(0.0, |_| theirs.candidate_pairs * super::best::PLACING);
            let is_taken = self.for_saving(choices[number].cost + scoring - theirs.cost, job.seams).is_some();
            if is_taken {
                choices[number] = theirs;
            }
            // The CPU runs a join, and gives the devices its scans. A join on items is a job of its own.
            match is_taken && choices[number].index.join.is_none() && choices[number].items.is_none() {
                true => on_devices.push((number, choices[number].clone())),
                false => on_cpu.push((number, is_taken.then_some(devices as &dyn Offload))),
            }
        }
        let archives = searched.archives(encoded);
        let runner = cpu::Runner::new(job, archives.data(), 1, on_cpu.len() > 1);
        let mut candidate_pairs = vec![0; choices.len()];
        if !on_devices.is_empty() {
            let counts = cuda::run(devices, &runner, &on_devices, contest)?;
            on_devices.iter().zip(counts).for_each(|((number, _), count)| candidate_pairs[*number] = count);
        }
        for (number, offload) in on_cpu {
            let branch = crate::base::archive::Archive::new(
                &choices[number].branch(planned.plan.branches[number].start.into()),
                0,
            );
            candidate_pairs[number] = match &choices[number].items {
                Some(items) => runner.join_items(items, &branch, |job| self.run_branches(job, None))?,
                None => runner.run(&choices[number], &branch, offload)?,
            };
        }
        let (tallies, notes) = (devices.tallies(), devices.warnings());
        let backend = match (tallies.is_empty(), devices.any_alive()) {
            (true, _) => format!("{}, since no GPU is usable", cpu::name(job)),
            (_, false) => format!("cuda, and then {}", cpu::name(job)),
            (_, true) => "cuda".to_owned(),
        };
        Ok(Tally { backend, choices, candidate_pairs, evaluations: Vec::new(), devices: tallies, notes })
    }
}
