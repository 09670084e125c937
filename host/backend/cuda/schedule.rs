//! A bounded queue of tasks for each device, and the choice of queue (section 5.3 of the paper).

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use super::pieces::Task;
use crate::backend::Scheduler;
use crate::error::{Error, Result};
use crate::parallel::mix;

/// Each device stands at this many points of the ring, which evens out the arcs.
const POINTS: u64 = 32;
/// A device takes no more while its load is this much of the mean (Mirrokni et al. 2018).
const OVERLOAD: f64 = 1.25;

/// Where a task comes from.
#[derive(Clone, Copy)]
pub struct Origin {
    /// The number of its partition, among `partitions`.
    pub partition: usize,
    pub partitions: usize,
    /// How far into the partition's probes it is, from 0 to 1.
    pub depth: f64,
}

pub struct Queues {
    scheduler: Scheduler,
    /// Points and their devices, in order.
    ring: Vec<(u64, usize)>,
    depth: usize,
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    queues: Vec<VecDeque<Task>>,
    /// The comparisons that are queued or running on each device.
    loads: Vec<u64>,
    turn: usize,
    is_closed: bool,
    error: Option<Error>,
}

impl Queues {
    pub fn new(scheduler: Scheduler, devices: usize, depth: usize) -> Self {
        let points =
            |device: usize| (0..POINTS).map(move |point| (mix(mix(1, point), device as u64), device));
        let mut ring: Vec<_> = (0..devices).flat_map(points).collect();
        ring.sort_unstable();
        let state = State {
            queues: (0..devices).map(|_| VecDeque::new()).collect(),
            loads: vec![0; devices],
            turn: 0,
            is_closed: false,
            error: None,
        };
        Self { scheduler, ring, depth, state: Mutex::new(state), changed: Condvar::new() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Queues a task, once there is room. It fails if the run has.
    pub fn push(&self, task: Task, origin: Origin) -> Result<()> {
        let mut state = self.state();
        let (devices, turn) = (state.queues.len(), state.turn);
        state.turn += 1;
        loop {
            state.error.clone().map_or(Ok(()), Err)?;
            let has_room = |device: &usize| state.queues[*device].len() < self.depth;
            let chosen = match self.scheduler {
                Scheduler::RoundRobin => Some(turn % devices).filter(has_room),
                Scheduler::EvenSplit => {
                    let share = (origin.partition as f64 + origin.depth) / origin.partitions as f64;
                    Some((share * devices as f64) as usize % devices).filter(has_room)
                }
                Scheduler::Hashing => {
                    let point = mix(mix(2, task.branch as u64), origin.partition as u64);
                    let (before, after) =
                        self.ring.split_at(self.ring.partition_point(|&(other, _)| other < point));
                    let bound = OVERLOAD * (state.loads.iter().sum::<u64>() + task.comparisons) as f64
                        / devices as f64;
                    after
                        .iter()
                        .chain(before)
                        .map(|&(_, device)| device)
                        .filter(has_room)
                        .find(|&device| state.loads[device] as f64 <= bound)
                }
            };
            if let Some(device) = chosen {
                state.loads[device] += task.comparisons;
                state.queues[device].push_back(task);
                self.changed.notify_all();
                return Ok(());
            }
            state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
    }

    /// A device's next task, given the comparisons of the one that the caller has just done. `None`
    /// once there will be no more.
    pub fn pop(&self, device: usize, done: u64) -> Option<Task> {
        let mut state = self.state();
        state.loads[device] -= done;
        self.changed.notify_all();
        let is_idle =
            |state: &mut State| state.error.is_none() && !state.is_closed && state.queues[device].is_empty();
        let mut state = self.changed.wait_while(state, is_idle).unwrap_or_else(PoisonError::into_inner);
        self.changed.notify_all();
        if state.error.is_some() { None } else { state.queues[device].pop_front() }
    }

    /// Says that no more tasks will come.
    pub fn close(&self) {
        self.state().is_closed = true;
        self.changed.notify_all();
    }

    /// Ends the run, if `outcome` is its first error.
    pub fn report(&self, outcome: Result<()>) {
        if let Err(error) = outcome {
            self.state().error.get_or_insert(error);
            self.changed.notify_all();
        }
    }

    pub fn outcome(&self) -> Result<()> {
        self.state().error.clone().map_or(Ok(()), Err)
    }
}
