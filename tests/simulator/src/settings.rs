//! The environment variables that set the machine up, which `docs/gpu.md` lists.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::{Result, Status};

/// A whole number. A variable may list one for each device, and its last serves the rest.
pub fn setting(name: &str, device: usize, default: u64) -> u64 {
    let Ok(text) = std::env::var(name) else { return default };
    let own = text.split(',').take(device + 1).last().unwrap_or_default();
    own.parse().unwrap_or_else(|_| panic!("{name} must be whole numbers, with commas between"))
}

/// What kind of device one is.
#[derive(Clone, Copy)]
pub struct Model {
    pub memory: usize,
    pub processors: usize,
    /// Such as 80, for 8.0.
    pub capability: u32,
    /// The registers that a block may have.
    pub registers: u32,
    /// If it drives a display, the steps after which a launch is killed. Its clock makes that two seconds.
    pub watchdog: Option<u64>,
    /// Whether another process has it to itself.
    pub is_busy: bool,
    /// Whether it gets `xor.b64` wrong, as a faulty compiler might.
    pub miscomputes: bool,
}

impl Model {
    pub fn of(device: usize) -> Self {
        let get = |name: &str, default: u64| setting(&format!("SIMULATED_GPU_{name}"), device, default);
        Self {
            memory: get("MEMORY", 4 << 30) as usize,
            processors: get("PROCESSORS", 8).max(1) as usize,
            capability: get("CAPABILITY", 80) as u32,
            registers: get("REGISTERS", 65536) as u32,
            watchdog: Some(get("WATCHDOG", 0)).filter(|&steps| steps > 0),
            is_busy: get("BUSY", 0) != 0,
            miscomputes: get("MISCOMPUTES", 0) != 0,
        }
    }

    pub fn kilohertz(&self) -> u64 {
        self.watchdog.map_or(1_400_000, |steps| steps.div_ceil(2000))
    }
}

/// Calls that are to fail, written `kind:nth`, `kind:nth:code` or either with `@device`. Every nth call fails.
pub struct Fault {
    kind: String,
    nth: u64,
    status: Option<Status>,
    device: Option<usize>,
    seen: AtomicU64,
}

impl Fault {
    pub fn all() -> Vec<Self> {
        let text = std::env::var("SIMULATED_GPU_FAULT").unwrap_or_default();
        let parsed = text.split_terminator(',').map(Self::parse).collect::<Option<_>>();
        parsed.expect("SIMULATED_GPU_FAULT must be like alloc:3 or kernel:9:810@1, with commas between")
    }

    fn parse(text: &str) -> Option<Self> {
        let (text, device) = text.split_once('@').map_or((text, None), |(text, device)| (text, Some(device)));
        let mut parts = text.split(':');
        Some(Self {
            kind: parts.next()?.to_owned(),
            nth: parts.next()?.parse().ok()?,
            status: parts.next().map(str::parse).transpose().ok()?.map(Status),
            device: device.map(str::parse).transpose().ok()?,
            seen: AtomicU64::new(0),
        })
    }

    /// Fails, by default with `status`, if this is the chosen call.
    pub fn inject(&self, kind: &str, device: usize, status: Status) -> Result {
        let applies = self.kind == kind && self.device.is_none_or(|chosen| chosen == device);
        let is_due = applies && (self.seen.fetch_add(1, Relaxed) + 1).is_multiple_of(self.nth);
        if is_due { Err(self.status.unwrap_or(status)) } else { Ok(()) }
    }
}
