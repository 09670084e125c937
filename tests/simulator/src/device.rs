//! The simulated machine: its settings, and each device's context, streams and modules.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, OnceLock, PoisonError};

use crate::counts::Counts;
use crate::grid::Processors;
use crate::memory::{Memory, owner};
use crate::parse::Kernel;
use crate::settings::{Fault, Model, setting};
use crate::warp::Shared;
use crate::{Result, Status};

pub static MACHINE: LazyLock<Machine> = LazyLock::new(Machine::from_environment);

pub struct Machine {
    pub devices: Vec<Mutex<Device>>,
    /// Whether launches and copies to a device do nothing, so that the host's share of a job can be timed.
    is_idle: bool,
    pub has_peer_access: bool,
    /// An error that has spoilt every context of the process, those that are made later included.
    pub spoilt: OnceLock<Status>,
    /// Whether such an error only spoils its own context, as it does under some drivers.
    confines_errors: bool,
    /// Page-locked host memory, by address.
    pub pinned: Mutex<HashMap<usize, Vec<u128>>>,
    faults: Vec<Fault>,
    handles: AtomicU64,
}

pub struct Device {
    pub index: usize,
    /// How often the primary context is retained.
    pub retained: u32,
    /// An error that has spoilt the context: every later call in it returns this.
    pub sticky: Option<Status>,
    pub memory: Memory,
    pub streams: HashMap<u64, Vec<Command>>,
    pub modules: HashMap<u64, Vec<u64>>,
    pub functions: HashMap<u64, Arc<Kernel>>,
    /// Whether each event blocks, and the stream that it was recorded in.
    pub events: HashMap<u64, (bool, Option<u64>)>,
    pub model: Model,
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

impl Device {
    /// Fails if its context, or the whole process, is spoilt.
    pub fn health(&self) -> Result {
        self.sticky.or(MACHINE.spoilt.get().copied()).map_or(Ok(()), Err)
    }
}

impl Machine {
    fn from_environment() -> Self {
        let device = |index: usize| {
            let model = Model::of(index);
            Mutex::new(Device {
                index,
                retained: 0,
                sticky: None,
                memory: Memory::new(index, model.memory),
                streams: HashMap::new(),
                modules: HashMap::new(),
                functions: HashMap::new(),
                events: HashMap::new(),
                model,
                peers: Vec::new(),
                counts: Counts::default(),
                processors: Processors::new(model.processors),
                random: fastrand::Rng::with_seed(setting("SIMULATED_GPU_SEED", 0, 0) * 64 + index as u64),
            })
        };
        Self {
            devices: (0..setting("SIMULATED_GPUS", 0, 1).min(64) as usize).map(device).collect(),
            is_idle: setting("SIMULATED_GPU_IDLE", 0, 0) != 0,
            has_peer_access: setting("SIMULATED_GPU_PEER_ACCESS", 0, 1) != 0,
            spoilt: OnceLock::new(),
            confines_errors: setting("SIMULATED_GPU_CONFINES_ERRORS", 0, 0) != 0,
            pinned: Mutex::default(),
            faults: Fault::all(),
            handles: AtomicU64::new(0x1000),
        }
    }

    pub fn new_handle(&self) -> u64 {
        self.handles.fetch_add(1, Relaxed)
    }

    /// Fails with `status` if this is the call that was chosen to fail.
    pub fn inject(&self, kind: &str, device: &mut Device, status: Status) -> Result {
        let outcome = self.faults.iter().try_for_each(|fault| fault.inject(kind, device.index, status));
        outcome.inspect_err(|_| device.counts.faults += 1)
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
        pinned.iter().any(holds).then(run).ok_or(Status::INVALID_VALUE)
    }

    /// Does all that a stream holds. Until now, none of it has happened.
    pub fn synchronize(&self, device: usize, stream: u64) -> Result {
        let commands = std::mem::take(
            lock(&self.devices[device]).streams.get_mut(&stream).ok_or(Status::INVALID_HANDLE)?,
        );
        for command in commands {
            if let Err(status) = self.execute(device, command) {
                lock(&self.devices[device]).sticky.get_or_insert(status);
                if status.spoils_process() && !self.confines_errors {
                    self.spoilt.get_or_init(|| status);
                }
            }
        }
        lock(&self.devices[device]).health()
    }

    fn execute(&self, device: usize, command: Command) -> Result {
        let mut fetched = Vec::new();
        if let Command::PeerCopy { from, bytes, .. } = command {
            fetched = lock(&self.devices[owner(from)])
                .memory
                .bytes(from, bytes)
                .ok_or(Status::ILLEGAL_ADDRESS)?
                .to_vec();
        }
        let device = &mut *lock(&self.devices[device]);
        device.health()?;
        match command {
            // A corrupt copy reports success.
            Command::PeerCopy { bytes, .. }
                if self.inject("peer", device, Status::ILLEGAL_ADDRESS).is_err() =>
            {
                fetched[device.random.usize(..bytes)] ^= 1 << device.random.u32(..8);
            }
            Command::Launch { .. } => self.inject("kernel", device, Status::ILLEGAL_ADDRESS)?,
            _ => {}
        }
        let Device { memory, counts, processors, random, model, .. } = device;
        match command {
            Command::Upload { to, from, bytes } => {
                let target = memory.bytes(to, bytes).ok_or(Status::ILLEGAL_ADDRESS)?;
                counts.bytes_uploaded += bytes as u64;
                self.with_pinned(from, bytes, |host| {
                    if !self.is_idle {
                        target.copy_from_slice(host)
                    }
                })
            }
            Command::Download { to, from, bytes } => {
                let source = memory.bytes(from, bytes).ok_or(Status::ILLEGAL_ADDRESS)?;
                counts.bytes_downloaded += bytes as u64;
                self.with_pinned(to, bytes, |host| host.copy_from_slice(source))
            }
            Command::Fill { to, value, bytes } => {
                memory.bytes(to, bytes).map(|target| target.fill(value)).ok_or(Status::ILLEGAL_ADDRESS)
            }
            Command::PeerCopy { to, bytes, .. } => {
                counts.peer_copies += 1;
                memory
                    .bytes(to, bytes)
                    .map(|target| target.copy_from_slice(&fetched))
                    .ok_or(Status::ILLEGAL_ADDRESS)
            }
            Command::Launch { .. } if self.is_idle => Ok(()),
            Command::Launch { kernel, blocks, threads, parameters } => {
                let mut shared = Shared {
                    kernel: &kernel,
                    parameters,
                    constants: kernel.data.clone(),
                    memory,
                    block_memory: Vec::new(),
                    counts,
                    model: *model,
                };
                processors.run(&mut shared, blocks, threads, random)
            }
        }
    }

    /// Writes each device's counts as JSON, if a report was asked for.
    pub fn report(&self) {
        static WRITING: Mutex<()> = Mutex::new(());
        let (Ok(path), _writing) = (std::env::var("SIMULATED_GPU_REPORT"), lock(&WRITING)) else { return };
        let devices: Vec<String> = self.devices.iter().map(|device| lock(device).counts.to_json()).collect();
        std::fs::write(&path, format!("{{\"devices\": [\n  {}\n]}}\n", devices.join(",\n  ")))
            .unwrap_or_else(|error| eprintln!("simulated GPU: cannot write {path}: {error}"));
    }
}
