//! Gives clusters the ids that their rows had in an earlier result.

use std::cmp::Reverse;
use std::sync::Arc;

use super::{Member, NONE, Names};

pub struct Previous {
    /// The id that each row had, or [`NONE`].
    pub of_row: Vec<u32>,
    /// The first id after all that the earlier result has, even for rows that are gone.
    pub first_fresh: u32,
    /// With none, an id is the number itself.
    pub names: Option<Arc<Names>>,
}

impl Previous {
    /// Takes every row, cluster by cluster. A cluster asks for the id that most of its rows had, or of several the one that its
    /// earliest such row had. The largest that asks for an id gets it; then the one in which more rows had it; then the first.
    pub(super) fn rename(&self, members: &mut [Member]) {
        let mut claims = Vec::new();
        let mut had = Vec::new();
        let mut clusters = 0;
        for cluster in members.chunk_by(|a, b| a.cluster == b.cluster) {
            had.clear();
            had.extend(cluster.iter().map(|member| (self.of_row[member.row as usize], member.row)));
            had.retain(|&(id, _)| id != NONE);
            had.sort_unstable();
            let most = had.chunk_by(|a, b| a.0 == b.0).max_by_key(|rows| (rows.len(), Reverse(rows[0].1)));
            claims.extend(
                most.map(|rows| (rows[0].0, Reverse([cluster.len() as u32, rows.len() as u32]), clusters)),
            );
            clusters += 1_u32;
        }
        rayon::slice::ParallelSliceMut::par_sort_unstable(&mut claims[..]);
        claims.dedup_by_key(|claim| claim.0);
        let mut ids = vec![NONE; clusters as usize];
        claims.into_iter().for_each(|(id, _, cluster)| ids[cluster as usize] = id);
        ids.iter_mut().filter(|id| **id == NONE).zip(self.first_fresh..).for_each(|(id, fresh)| *id = fresh);
        for (cluster, id) in members.chunk_by_mut(|a, b| a.cluster == b.cluster).zip(ids) {
            cluster.iter_mut().for_each(|member| member.cluster = id);
        }
    }
}
