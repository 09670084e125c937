//! How a job is cut up to suit a cluster's cores and memory. It decides only the time and the memory.

/// What a cluster has, and what its user has asked for.
#[derive(Clone, Debug, serde::Deserialize)]
pub struct Sizing {
    /// The tasks of each shuffle; by default, enough for the cores and for the memory.
    pub tasks: Option<usize>,
    /// The cores of all the machines that the cluster may grow to.
    pub cores: usize,
    /// A key with more rows than this is cut into strips.
    pub tile_rows: usize,
    /// The memory that one task has for its rows.
    pub task_bytes: u64,
    /// The bytes of rows that the driver may collect at once.
    pub driver_bytes: u64,
}

impl Sizing {
    pub(super) fn tasks(&self, needed: f64) -> usize {
        self.tasks.unwrap_or((2 * self.cores).max(needed.ceil() as usize)).max(1)
    }

    /// A task holds all its messages, and runs one subjob or chunk at a time. This is the memory for that.
    pub(super) fn working_bytes(&self) -> f64 {
        self.task_bytes as f64 / 2.0
    }

    /// And this is the memory for the messages. Spark 3.5 may hand them all over in one batch, which cannot pass 2 GiB.
    pub(super) fn message_bytes(&self) -> f64 {
        (self.task_bytes as f64 / 4.0).min(5e8)
    }

    /// The bytes in a piece of a table that has just been read. Spark hands over up to 10,000 messages at once.
    pub(super) fn piece_bytes(&self) -> usize {
        (self.message_bytes() / 10_000.0) as usize
    }

    /// The most rows of a strip, if each takes so much memory. A tile has two strips.
    pub(super) fn strip_rows(&self, row_bytes: f64) -> f64 {
        (self.working_bytes() / 2.0 / row_bytes).max(1.0)
    }

    /// The strips of a key. More strips copy each row more often, so it gets no more than keep the cores level and the tiles in
    /// memory. They do not depend on the number of tasks, which follows from them.
    pub(super) fn strips(&self, rows: f64, tile_rows: f64, row_bytes: f64) -> usize {
        let level = (rows / tile_rows).min((4.0 * self.tasks(0.0) as f64).sqrt());
        level.max(rows / self.strip_rows(row_bytes)).max(1.0).ceil() as usize
    }
}
