//! The simulated machine: its settings, and each device's context, streams and modules.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

use crate::grid::{Counts, Processors};
use crate::memory::{Memory, owner};
use crate::parse::Kernel;
use crate::warp::Shared;
use crate::{Result, Status};

pub static MACHINE: LazyLock<Machine> = LazyLock::new(Machine::from_environment);

pub struct Machine {
    pub devices: Vec<Mutex<Device>>,
    pub processors: usize,
    pub has_peer_access: bool,
    /// Page-locked host memory, by address.
    pub pinned: Mutex<HashMap<usize, Vec<u128>>>,
    /// The kind of call that fails, and how many of them there are to go until it does.
    fault: Option<(String, AtomicU64)>,
    handles: AtomicU64,
}

pub struct Device {
    /// How often the primary context is retained.
    pub retained: u32,
    /// An error that has spoilt the context: every later call in it returns this.
    pub sticky: Option<Status>,
    pub memory: Memory,
    pub streams: HashMap<u64, Vec<Command>>,
    pub modules: HashMap<u64, Arc<Kernel>>,
    pub peers: Vec<usize>,
    pub counts: Counts,
    processors: Processors,
    random: fastrand::Rng,
}

/// Work in a stream. Host addresses lie in pinned memory.
pub enum Command {
    Upload { to: u64, from: usize, bytes: usize },
    Download { to: usize, from: u64, bytes: usize },
    Fill { to: u64, value: u8, bytes: usize },
    PeerCopy { to: u64, from: u64, bytes: usize },
    Launch { kernel: Arc<Kernel>, blocks: u32, threads: u32, parameters: Vec<u8> },
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name)
        .map_or(default, |text| text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number")))
}

impl Machine {
    fn from_environment() -> Self {
        let processors = setting("SIMULATED_GPU_PROCESSORS", 8).max(1) as usize;
        let device = |index: u64| Device {
            retained: 0,
            sticky: None,
            memory: Memory::new(index as usize, setting("SIMULATED_GPU_MEMORY", 4 << 30) as usize),
            streams: HashMap::new(),
            modules: HashMap::new(),
            peers: Vec::new(),
            counts: Counts::default(),
            processors: Processors::new(processors),
            random: fastrand::Rng::with_seed(setting("SIMULATED_GPU_SEED", 0) * 64 + index),
        };
        let fault = std::env::var("SIMULATED_GPU_FAULT").ok().map(|fault| {
            let parsed = fault
                .split_once(':')
                .and_then(|(kind, nth)| Some((kind.to_owned(), AtomicU64::new(nth.parse().ok()?))));
            parsed.expect("SIMULATED_GPU_FAULT must be like alloc:3")
        });
        Self {
            devices: (0..setting("SIMULATED_GPUS", 1).min(64))
                .map(|index| Mutex::new(device(index)))
                .collect(),
            processors,
            has_peer_access: setting("SIMULATED_GPU_PEER_ACCESS", 1) != 0,
            pinned: Mutex::default(),
            fault,
            handles: AtomicU64::new(0x1000),
        }
    }

    pub fn new_handle(&self) -> u64 {
        self.handles.fetch_add(1, Relaxed)
    }

    /// Fails with `status` if this is the call that was chosen to fail.
    pub fn inject(&self, kind: &str, status: Status) -> Result {
        let is_due = self
            .fault
            .as_ref()
            .is_some_and(|(chosen, left)| chosen == kind && left.fetch_sub(1, Relaxed) == 1);
        if is_due { Err(status) } else { Ok(()) }
    }

    /// Runs `action` on pinned host memory, if that is what the bytes are.
    pub fn with_pinned<T>(
        &self,
        address: usize,
        bytes: usize,
        action: impl FnOnce(&mut [u8]) -> T,
    ) -> Result<T> {
        let pinned = lock(&self.pinned);
        let holds = |(&start, block): (&usize, &Vec<u128>)| {
            start <= address && address + bytes <= start + 16 * block.len()
        };
        // SAFETY: the bytes lie in a live block, which the lock keeps alive and is only reached through raw pointers.
        let run = || action(unsafe { std::slice::from_raw_parts_mut(address as *mut u8, bytes) });
        pinned.iter().any(holds).then(run).ok_or(Status::InvalidValue)
    }

    /// Does all that a stream holds. Until now, none of it has happened.
    pub fn synchronize(&self, device: usize, stream: u64) -> Result {
        let commands = std::mem::take(
            lock(&self.devices[device]).streams.get_mut(&stream).ok_or(Status::InvalidHandle)?,
        );
        for command in commands {
            if let Err(status) = self.execute(device, command) {
                lock(&self.devices[device]).sticky.get_or_insert(status);
            }
        }
        lock(&self.devices[device]).sticky.map_or(Ok(()), Err)
    }

    fn execute(&self, device: usize, command: Command) -> Result {
        let mut fetched = Vec::new();
        if let Command::PeerCopy { from, bytes, .. } = command {
            fetched = lock(&self.devices[owner(from)])
                .memory
                .bytes(from, bytes)
                .ok_or(Status::IllegalAddress)?
                .to_vec();
        }
        let Device { sticky, memory, counts, processors, random, .. } = &mut *lock(&self.devices[device]);
        sticky.map_or(Ok(()), Err)?;
        match command {
            Command::Upload { to, from, bytes } => {
                let target = memory.bytes(to, bytes).ok_or(Status::IllegalAddress)?;
                counts.bytes_uploaded += bytes as u64;
                self.with_pinned(from, bytes, |host| target.copy_from_slice(host))
            }
            Command::Download { to, from, bytes } => {
                let source = memory.bytes(from, bytes).ok_or(Status::IllegalAddress)?;
                self.with_pinned(to, bytes, |host| host.copy_from_slice(source))
            }
            Command::Fill { to, value, bytes } => {
                memory.bytes(to, bytes).map(|target| target.fill(value)).ok_or(Status::IllegalAddress)
            }
            Command::PeerCopy { to, bytes, .. } => {
                counts.peer_copies += 1;
                memory
                    .bytes(to, bytes)
                    .map(|target| target.copy_from_slice(&fetched))
                    .ok_or(Status::IllegalAddress)
            }
            Command::Launch { kernel, blocks, threads, parameters } => {
                self.inject("kernel", Status::IllegalAddress)?;
                let mut shared =
                    Shared { kernel: &kernel, parameters, constants: kernel.data.clone(), memory, counts };
                processors.run(&mut shared, blocks, threads, random)
            }
        }
    }

    /// Writes each device's counts as JSON, if a report was asked for.
    pub fn report(&self, leaked: usize) {
        static LEAKED: Mutex<usize> = Mutex::new(0);
        let (Ok(path), mut total) = (std::env::var("SIMULATED_GPU_REPORT"), lock(&LEAKED)) else { return };
        *total += leaked;
        let device = |device: &Mutex<Device>| {
            let counts = lock(device).counts;
            let fields = [
                ("launches", counts.launches),
                ("instructions", counts.instructions),
                ("active_threads", counts.active_threads),
                ("branches", counts.branches),
                ("divergent_branches", counts.divergent_branches),
                ("steps", counts.steps),
                ("interval_steals", counts.events[0]),
                ("range_steals", counts.events[1]),
                ("peer_copies", counts.peer_copies),
                ("bytes_uploaded", counts.bytes_uploaded),
                ("peak_memory", counts.peak_memory),
            ];
            format!("{{{}}}", fields.map(|(name, count)| format!("\"{name}\": {count}")).join(", "))
        };
        let devices = self.devices.iter().map(device).collect::<Vec<_>>().join(",\n  ");
        let report = format!(
            "{{\"processors\": {}, \"leaked_bytes\": {total}, \"devices\": [\n  {devices}\n]}}\n",
            self.processors
        );
        std::fs::write(&path, report)
            .unwrap_or_else(|error| eprintln!("simulated GPU: cannot write {path}: {error}"));
    }
}
