//! Runs a branch whose index is a join, and takes the pairs that it finds along the rest of the path.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hyperblocker_kernels::plan::ArchivedBranch;

use super::Runner;
use crate::base::error::Result;
use crate::base::hash::mix;
use crate::base::ids::RowId;
use crate::base::parallel;
use crate::exec::scatter;
use crate::index::join::JoinInput;
use crate::index::{ByRole, JoinPath, Role};
use crate::plan::Choice;

impl Runner<'_> {
    /// Returns the pairs that the join looked at one by one.
    pub(super) fn join(&self, choice: &Choice, path: &JoinPath, branch: &ArchivedBranch) -> Result<u64> {
        let (job, encoded, index, comparisons) =
            (self.job, self.job.prepared.encoded, &choice.index, AtomicU64::new(0));
        // An estimate wants one pair in so many. Fewer probes alone would save too little, so both roles are thinned.
        let kept = (u64::MAX as f64 / (self.probe_step as f64).sqrt()) as u64;
        scatter::for_each_blocks(encoded, index, job.partitions, |blocks, place| {
            let all_pairs = blocks.spans.iter().map(|spans| blocks.pairs(spans)).sum::<u64>().max(1) as f64;
            parallel::try_each(&blocks.spans, |spans| {
                let members = |role: Role| {
                    let is_kept =
                        |row: &RowId| self.probe_step == 1 || mix(role as u64 + 6, row.get().into()) <= kept;
                    path.members(encoded, role, blocks.rows(spans, role).iter().copied().filter(is_kept))
                };
                let (candidates, probes) = rayon::join(
                    || members(Role::Candidate),
                    || index.is_two_sided().then(|| members(Role::Probe)),
                );
                let rows =
                    ByRole { candidate: &candidates.0, probe: &probes.as_ref().unwrap_or(&candidates).0 };
                let input = JoinInput {
                    candidates: &candidates.1,
                    probes: probes.as_ref().map(|probes| &probes.1[..]),
                    isa: job.seams.isa,
                };
                let work = choice.cost * place.share * blocks.pairs(spans) as f64 / all_pairs;
                let compared = path.run(input, &|found, share| {
                    job.progress.add_work(work * share);
                    if found.is_empty() {
                        return job.progress.check();
                    }
                    let pairs = found.iter().filter_map(|pair| {
                        branch.pair(rows.probe[pair.probe as usize], rows.candidate[pair.candidate as usize])
                    });
                    self.with_worker(|worker| worker.verify(branch, pairs))
                })?;
                comparisons.fetch_add(compared, Relaxed);
                Ok(())
            })
        })?;
        Ok(comparisons.into_inner())
    }
}
