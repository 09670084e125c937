//! A bounded queue of tasks for each device.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use super::tasks::Task;
use crate::base::error::{Error, Result};
use crate::exec::{Destination, Origin, Placement};

pub struct Queues {
    placement: Arc<dyn Placement>,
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
    pub fn new(placement: Arc<dyn Placement>, devices: usize, depth: usize) -> Self {
        let state = State {
            queues: (0..devices).map(|_| VecDeque::new()).collect(),
            loads: vec![0; devices],
            turn: 0,
            is_closed: false,
            error: None,
        };
        Self { placement, depth, state: Mutex::new(state), changed: Condvar::new() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Queues a task, once there is room. It fails if the run has.
    pub fn push(&self, task: Task, origin: Origin) -> Result<()> {
        let mut state = self.state();
        let origin = Origin { turn: state.turn, ..origin };
        state.turn += 1;
        loop {
            state.error.clone().map_or(Ok(()), Err)?;
            let destination = |(queue, &load): (&VecDeque<Task>, &u64)| Destination {
                load,
                has_room: queue.len() < self.depth,
            };
            let devices: Vec<_> = state.queues.iter().zip(&state.loads).map(destination).collect();
            if let Some(device) = self.placement.place(origin, &devices) {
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
