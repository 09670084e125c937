//! The two schedulers that the paper compares consistent hashing with (section 5.3).

use crate::exec::{Destination, Origin, Placement};

/// Each task to the next device in turn.
#[derive(Debug)]
pub struct RoundRobin;

impl Placement for RoundRobin {
    fn place(&self, task: Origin, devices: &[Destination]) -> Option<usize> {
        Some(task.turn % devices.len()).filter(|&device| devices[device].has_room)
    }

    fn splits_large_partitions(&self) -> bool {
        false
    }
}

/// One equal share of the rows to each device.
#[derive(Debug)]
pub struct EvenSplit;

impl Placement for EvenSplit {
    fn place(&self, task: Origin, devices: &[Destination]) -> Option<usize> {
        let share = (task.partition as f64 + task.depth) / task.partitions as f64;
        Some((share * devices.len() as f64) as usize % devices.len())
            .filter(|&device| devices[device].has_room)
    }

    fn least_partitions(&self, devices: usize) -> usize {
        devices
    }

    fn splits_large_partitions(&self) -> bool {
        false
    }
}
