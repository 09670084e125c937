//! The kernels' names.

use core::sync::atomic::{AtomicU32, AtomicU64};

use super::{checksum, filter, lists, pairs, vectors, verify, walk};
use crate::ids::ValueId;
use crate::launch::{
    Share, checksum_kernel, cull_kernel, filter_kernel, make_pairs_kernel, scan_kernel, verify_kernel,
    walk_kernel,
};
use crate::plan::ArchivedBranch;
use crate::route::ArchivedStop;
use crate::tiles::Quad;
use crate::work::{ArchivedBatch, ArchivedCandidates, ArchivedUnit};

filter_kernel!(filter_0, filter::run::<0>);
filter_kernel!(filter_1, filter::run::<1>);
filter_kernel!(filter_2, filter::run::<2>);
filter_kernel!(filter_4, filter::run::<4>);
make_pairs_kernel!(make_pairs, pairs::run);
walk_kernel!(walk, walk::run::<true>);
walk_kernel!(walk_depth_first, walk::run::<false>);
cull_kernel!(cull, verify::cull);
scan_kernel!(scan_vectors, vectors::run);
scan_kernel!(scan_lists, lists::run);
checksum_kernel!(checksum, checksum::run);

macro_rules! measure_kernels {
    ($($file:ident::$measure:ident,)*) => {
        pastey::paste! {$(
            verify_kernel!([<verify_ $file>], verify::by_threshold::<crate::measures::$file::$measure>);
            verify_kernel!([<rank_ $file>], verify::by_closeness::<crate::measures::$file::$measure>);
        )*}
    };
}

crate::measures::with_all!(measure_kernels);
