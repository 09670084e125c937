//! Chooses the device for each task (section 5.3 of the paper).

use std::fmt::Debug;

use crate::base::hash::mix;

/// Each device stands at this many points of the ring, which evens out the arcs.
const POINTS: u64 = 32;
/// A device takes no more while its load is this much of the mean (Mirrokni et al. 2018).
const OVERLOAD: f64 = 1.25;
/// With several devices, work is cut into at least this many tasks for each, to leave a choice.
const TASKS_PER_DEVICE: usize = 8;

/// Where a task comes from.
#[derive(Clone, Copy)]
pub struct Origin {
    pub branch: usize,
    /// The number of its partition, among `partitions`.
    pub partition: usize,
    pub partitions: usize,
    /// How far into the partition's probes it is, from 0 to 1.
    pub depth: f64,
    /// The number of tasks that were placed before it.
    pub turn: usize,
    pub comparisons: u64,
}

/// A device's state when a task is placed.
#[derive(Clone, Copy)]
pub struct Destination {
    /// The comparisons that are queued or running on it.
    pub load: u64,
    /// Whether its queue can take a task now.
    pub has_room: bool,
}

/// A way to share tasks among devices.
pub trait Placement: Debug + Send + Sync {
    /// The device for a task, or `None` to wait until some device has finished one.
    fn place(&self, task: Origin, devices: &[Destination]) -> Option<usize>;

    /// The fewest partitions to cut a branch into.
    fn least_partitions(&self, devices: usize) -> usize {
        if devices == 1 { 1 } else { devices * TASKS_PER_DEVICE }
    }

    /// Whether a partition that has more than its share of the work is cut into several tasks.
    fn splits_large_partitions(&self) -> bool {
        true
    }
}

/// Consistent hashing with bounded loads: a partition goes to the next device on a ring that is not
/// overloaded.
#[derive(Debug)]
pub struct BoundedLoads;

impl Placement for BoundedLoads {
    fn place(&self, task: Origin, devices: &[Destination]) -> Option<usize> {
        let start = mix(mix(2, task.branch as u64), task.partition as u64);
        let total = devices.iter().map(|device| device.load).sum::<u64>() + task.comparisons;
        let bound = OVERLOAD * total as f64 / devices.len() as f64;
        let distance = |&device: &usize| {
            (0..POINTS).map(|point| mix(mix(1, point), device as u64).wrapping_sub(start)).min()
        };
        (0..devices.len())
            .filter(|&at| devices[at].has_room && devices[at].load as f64 <= bound)
            .min_by_key(distance)
    }
}
