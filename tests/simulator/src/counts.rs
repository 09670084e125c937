//! What a device has done, and the report of it.

use std::collections::BTreeMap;

#[derive(Clone, Default)]
pub struct Counts {
    pub launches: u64,
    /// Once for a warp.
    pub instructions: u64,
    /// Summed over instructions.
    pub active_threads: u64,
    pub branches: u64,
    pub divergent_branches: u64,
    /// Instructions from start to end, if resident blocks each ran one at every step.
    pub steps: u64,
    /// `pmevent`s, once for a thread.
    pub events: [u64; 16],
    /// Each kernel's launches, instructions and active threads.
    pub kernels: BTreeMap<String, [u64; 3]>,
    pub peer_copies: u64,
    pub bytes_uploaded: u64,
    pub bytes_downloaded: u64,
    pub peak_memory: u64,
    pub leaked_bytes: u64,
    /// How often its context was made, and the kernels that were compiled.
    pub contexts: u64,
    pub kernels_loaded: u64,
    /// The waits for which a real driver would keep a core busy.
    pub spinning_waits: u64,
    /// The frees by a thread that had work in a stream.
    pub frees_in_flight: u64,
    /// The calls and launches that were made to fail.
    pub faults: u64,
}

impl Counts {
    pub fn to_json(&self) -> String {
        let fields = [
            ("launches", self.launches),
            ("instructions", self.instructions),
            ("active_threads", self.active_threads),
            ("branches", self.branches),
            ("divergent_branches", self.divergent_branches),
            ("steps", self.steps),
            ("interval_steals", self.events[0]),
            ("range_steals", self.events[1]),
            ("peer_copies", self.peer_copies),
            ("bytes_uploaded", self.bytes_uploaded),
            ("bytes_downloaded", self.bytes_downloaded),
            ("peak_memory", self.peak_memory),
            ("leaked_bytes", self.leaked_bytes),
            ("contexts", self.contexts),
            ("kernels_loaded", self.kernels_loaded),
            ("spinning_waits", self.spinning_waits),
            ("frees_in_flight", self.frees_in_flight),
            ("faults", self.faults),
        ];
        let kernels = self.kernels.iter().map(|(name, [launches, instructions, active])| {
            format!(r#""{name}": {{"launches": {launches}, "instructions": {instructions}, "active_threads": {active}}}"#)
        });
        let fields = fields.map(|(name, count)| format!(r#""{name}": {count}"#)).join(", ");
        format!(r#"{{{fields}, "kernels": {{{}}}}}"#, kernels.collect::<Vec<_>>().join(", "))
    }
}
