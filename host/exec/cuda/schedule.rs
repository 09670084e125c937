//! A bounded queue of tasks for each device, and the tasks that failed devices have handed back.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use super::gpu::Gpu;
use super::tasks::Task;
use crate::base::error::{Error, Result};
use crate::base::parallel::lock;
use crate::exec::{Destination, Origin, Placement};

pub struct Queues<'a, 'p> {
    gpus: Vec<&'a Gpu>,
    placement: Arc<dyn Placement>,
    depth: usize,
    state: Mutex<State<'p>>,
    changed: Condvar,
}

struct State<'p> {
    queues: Vec<VecDeque<Task<'p>>>,
    /// Any device may take these.
    orphans: Vec<Task<'p>>,
    /// The comparisons that are queued or running on each device.
    loads: Vec<u64>,
    running: usize,
    turn: usize,
    is_closed: bool,
    error: Option<Error>,
}

/// While it lives, a task counts as running.
pub struct Running<'q, 'a, 'p> {
    queues: &'q Queues<'a, 'p>,
    device: usize,
    comparisons: u64,
}

impl<'a, 'p> Queues<'a, 'p> {
    pub fn new(placement: Arc<dyn Placement>, gpus: Vec<&'a Gpu>, depth: usize) -> Self {
        let (queues, loads) = (gpus.iter().map(|_| VecDeque::new()).collect(), vec![0; gpus.len()]);
        let state =
            State { queues, orphans: Vec::new(), loads, running: 0, turn: 0, is_closed: false, error: None };
        Self { gpus, placement, depth, state: Mutex::new(state), changed: Condvar::new() }
    }

    fn change(&self, change: impl FnOnce(&mut State<'p>)) {
        change(&mut lock(&self.state));
        self.changed.notify_all();
    }

    /// Queues a task, once there is room. It returns the task if no device is left, and fails if the run has.
    pub fn push(&self, task: Task<'p>, origin: Origin) -> Result<Option<Task<'p>>> {
        let mut state = lock(&self.state);
        let origin = Origin { turn: state.turn, ..origin };
        state.turn += 1;
        loop {
            state.error.clone().map_or(Ok(()), Err)?;
            let alive: Vec<usize> =
                (0..self.gpus.len()).filter(|&device| self.gpus[device].is_alive()).collect();
            if alive.is_empty() {
                return Ok(Some(task));
            }
            let destination = |&device: &usize| Destination {
                load: state.loads[device],
                has_room: state.queues[device].len() < self.depth,
            };
            if let Some(chosen) = self.placement.place(origin, &Vec::from_iter(alive.iter().map(destination)))
            {
                state.loads[alive[chosen]] += task.comparisons;
                state.queues[alive[chosen]].push_back(task);
                self.changed.notify_all();
                return Ok(None);
            }
            state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
    }

    /// A device's next task. `None` once it has failed, or once no task can come, not even from a device that fails.
    pub fn pop(&self, device: usize) -> Option<(Task<'p>, Running<'_, 'a, 'p>)> {
        let mut guard = lock(&self.state);
        loop {
            let state = &mut *guard;
            if state.error.is_some() || !self.gpus[device].is_alive() {
                return None;
            }
            let orphan = state.orphans.pop().inspect(|task| state.loads[device] += task.comparisons);
            if let Some(task) = orphan.or_else(|| state.queues[device].pop_front()) {
                state.running += 1;
                self.changed.notify_all();
                let comparisons = task.comparisons;
                return Some((task, Running { queues: self, device, comparisons }));
            }
            if state.is_closed && state.running == 0 && state.queues.iter().all(VecDeque::is_empty) {
                return None;
            }
            guard = self.changed.wait(guard).unwrap_or_else(PoisonError::into_inner);
        }
    }

    /// Offers some tasks to every device, with all that are queued for devices that have failed.
    pub fn hand_back(&self, tasks: Vec<Task<'p>>) {
        self.change(|state| {
            let stranded = state.queues.iter_mut().zip(&self.gpus).filter(|(_, gpu)| !gpu.is_alive());
            state.orphans.extend(stranded.flat_map(|(queue, _)| queue.drain(..)).chain(tasks));
        });
    }

    /// The tasks that no device has done.
    pub fn leftovers(&self) -> Vec<Task<'p>> {
        std::mem::take(&mut lock(&self.state).orphans)
    }

    /// Says that no more tasks will come.
    pub fn close(&self) {
        self.change(|state| state.is_closed = true);
    }

    /// Ends the run, if `outcome` is its first error.
    pub fn report(&self, outcome: Result<()>) {
        if let Err(error) = outcome {
            self.change(|state| state.error = state.error.take().or(Some(error)));
        }
    }

    pub fn outcome(&self) -> Result<()> {
        lock(&self.state).error.clone().map_or(Ok(()), Err)
    }
}

impl Drop for Running<'_, '_, '_> {
    fn drop(&mut self) {
        self.queues.change(|state| {
            state.running -= 1;
            state.loads[self.device] -= self.comparisons;
        });
    }
}
