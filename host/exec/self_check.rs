//! Checks the GPUs against the CPU, before `auto` trusts them with a job.

use std::sync::{Arc, Mutex, PoisonError};

use super::{GpuOptions, Job, Prepared, Seams, Searcher, Tally, cpu, cuda, trial};
use crate::base::error::{Error, Result};
use crate::base::ids::RowPair;
use crate::base::progress::Progress;
use crate::encode::{Encoded, Reading};
use crate::index::AccessPath;
use crate::plan::{BranchPlanner, Choice, IndexPolicy, Planned, PlannerOptions};

/// A small table would be scanned. This gives each rule signatures and filters, as a large one has.
#[derive(Debug)]
struct AsIfLarge;

impl IndexPolicy for AsIfLarge {
    fn choose(&self, branch: &BranchPlanner) -> Result<Choice> {
        let signed = branch.access_paths().pop().map(|access| AccessPath { sign_above: 0.0, ..access });
        branch.with(signed, &branch.filters())
    }

    fn shares_index(&self, _: f64, _: f64) -> bool {
        false
    }
}

/// Runs a small job on both back ends, with every measure and a result buffer that overflows.
pub fn run(gpu: &GpuOptions, seams: &Seams) -> Result<()> {
    let ((rules, table), progress) = (trial::every_measure(64)?, &Progress::default());
    let encoded = &Encoded::new(&rules, &mut [table], &Reading::default(), &mut Vec::new())?;
    let planned =
        &Planned::new(encoded, &PlannerOptions { indexes: Arc::new(AsIfLarge), ..Default::default() })?;
    let prepared =
        Prepared { encoded, planned, searched: &Searcher { encoded, planned, seams, progress }.all()? };
    let gpu = &GpuOptions { result_pairs: 32, ..gpu.clone() };
    let pairs = |backend: fn(&Job) -> Result<Tally>| {
        let all = Mutex::new(Vec::new());
        let emit = &|pairs: &[RowPair]| {
            all.lock().unwrap_or_else(PoisonError::into_inner).extend_from_slice(pairs);
            Ok(())
        };
        backend(&Job { prepared, partitions: None, gpu, seams, progress, emit })?;
        let mut all = all.into_inner().unwrap_or_else(PoisonError::into_inner);
        all.sort_unstable();
        Ok::<_, Error>(all)
    };
    match pairs(cuda::run)? == pairs(|job| cpu::run(job, 1))? {
        true => Ok(()),
        false => Err(Error::failure("the GPU gave wrong pairs in its self-check")),
    }
}
