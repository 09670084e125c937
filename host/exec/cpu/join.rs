//! Runs a branch whose index is a join or a join on pieces, and takes the pairs that it finds along the rest of the path.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hyperblocker_kernels::plan::ArchivedBranch;

use super::Runner;
use crate::base::error::Result;
use crate::base::hash::mix;
use crate::base::ids::{RowId, RowPair};
use crate::base::parallel;
use crate::exec::scatter;
use crate::index::join::JoinInput;
use crate::index::pieces::PieceJoin;
use crate::index::tiles::Offload;
use crate::index::{ByRole, JoinPath, Role};
use crate::plan::Choice;

/// The nanoseconds that setting up a scan on devices takes.
const WORTH_OFFLOADING: f64 = 1e7;

impl Runner<'_> {
    /// An estimate wants one pair in so many. Fewer probes alone would save too little, so both roles are thinned.
    fn thinned<'r>(&self, role: Role, rows: &'r [RowId]) -> impl Iterator<Item = RowId> + use<'r> {
        let step = self.probe_step;
        let kept = (u64::MAX as f64 / (step as f64).sqrt()) as u64;
        rows.iter().copied().filter(move |row| step == 1 || mix(role as u64 + 6, row.get().into()) <= kept)
    }

    /// Returns the pairs that the join scanned. Those that it finds out of order go to any `twin`.
    pub(super) fn join_pieces(
        &self,
        choice: &Choice,
        join: &PieceJoin,
        branch: &ArchivedBranch,
        twin: Option<&ArchivedBranch>,
    ) -> Result<u64> {
        let job = self.job;
        let encoded = job.prepared.encoded;
        let comparisons = AtomicU64::new(0);
        join.prepare(encoded);
        scatter::for_each_blocks(encoded, &choice.index, job.partitions, |blocks, place| {
            let blocks = if self.probe_step == 1 {
                blocks
            } else {
                blocks.thinned(|role, rows| self.thinned(role, rows).collect())
            };
            let compared = join.run(encoded, &blocks, job.seams.isa, &|found, share| {
                job.progress.add_work(choice.cost * place.share * share);
                if found.is_empty() {
                    return job.progress.check();
                }
                self.with_worker(|worker| {
                    worker.verify(
                        branch,
                        found.iter().filter_map(|rows| branch.pair(rows.probe, rows.candidate)),
                    )?;
                    let turned = found
                        .iter()
                        .map(|rows| RowPair::with(choice.index.probe_side, rows.candidate, rows.probe));
                    twin.map_or(Ok(()), |twin| {
                        worker.verify(twin, turned.filter(|pair| pair.left < pair.right))
                    })
                })
            })?;
            comparisons.fetch_add(compared, Relaxed);
            Ok(())
        })?;
        Ok(comparisons.into_inner())
    }

    /// Returns the pairs that the join looked at one by one.
    pub(super) fn join(
        &self,
        choice: &Choice,
        path: &JoinPath,
        branch: &ArchivedBranch,
        offload: Option<&dyn Offload>,
    ) -> Result<u64> {
        let (job, encoded, index, comparisons) =
            (self.job, self.job.prepared.encoded, &choice.index, AtomicU64::new(0));
        // Devices take one scan at a time, so the blocks that go to them are in one partition, and are taken in turn.
        scatter::for_each_blocks(encoded, index, offload.map(|_| 1).or(job.partitions), |blocks, place| {
            let all_pairs = blocks.spans.iter().map(|spans| blocks.pairs(spans)).sum::<u64>().max(1) as f64;
            let join_block = |spans: &ByRole<Range<u32>>, offload: Option<&dyn Offload>| {
                let members =
                    |role: Role| path.members(encoded, role, self.thinned(role, blocks.rows(spans, role)));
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
                    offload,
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
            };
            let is_offloaded = |spans: &&ByRole<Range<u32>>| {
                offload.is_some()
                    && (index.keys.is_empty()
                        || blocks.pairs(spans) as f64 * path.join.prices().pair
                            >= job.seams.start_up_factor * WORTH_OFFLOADING)
            };
            let (large, small): (Vec<_>, Vec<_>) = blocks.spans.iter().partition(is_offloaded);
            large.into_iter().try_for_each(|spans| join_block(spans, offload))?;
            parallel::try_each(small, |spans| join_block(spans, None))
        })?;
        Ok(comparisons.into_inner())
    }
}
