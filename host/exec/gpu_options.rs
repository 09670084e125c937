//! The settings of the GPU back end. They exist in every build, and none of them changes a result.

use crate::base::option::count;

/// The settings of the GPU back end. Start from [`GpuOptions::default`].
#[derive(Clone, Debug, clap::Args)]
#[command(about = None, long_about = None)]
#[non_exhaustive]
pub struct GpuOptions {
    /// The most devices to use. By default all are used.
    #[arg(long = "gpus", value_name = "N", value_parser = count(u64::MAX), hide_short_help = true)]
    pub devices: Option<usize>,
    /// The threads in a GPU block, a multiple of 32. The paper calls this `n_t`.
    #[arg(long, value_name = "N", default_value_t = Self::default().interval, hide_short_help = true)]
    pub interval: u32,
    /// The blocks in a GPU grid. The paper calls this `n_w`.
    #[arg(long, value_name = "N", default_value_t = Self::default().window, hide_short_help = true)]
    pub window: u32,
    /// The streams on each device.
    #[arg(long, value_name = "N", default_value_t = Self::default().streams, hide_short_help = true)]
    #[arg(value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(..256))]
    pub streams: usize,
    /// The pairs that a stream's result buffer holds.
    #[arg(long, value_name = "N", default_value_t = Self::default().result_pairs, hide_short_help = true)]
    pub result_pairs: usize,
    /// The most bytes to use on each device. By default it is four fifths of what is free.
    #[arg(long = "gpu-memory", value_name = "BYTES", value_parser = bytes, hide_short_help = true)]
    pub memory: Option<usize>,
    /// The only devices that may be used, where a cluster has assigned some to the task.
    #[doc(hidden)]
    #[arg(skip)]
    pub assigned: Option<Vec<usize>>,
}

/// Parses a size such as `512M`.
fn bytes(text: &str) -> Result<usize, &'static str> {
    let digits = text.trim_end_matches(char::is_alphabetic);
    let power = ["", "K", "M", "G"].iter().position(|unit| unit.eq_ignore_ascii_case(&text[digits.len()..]));
    let size = digits
        .parse::<usize>()
        .ok()
        .zip(power)
        .and_then(|(count, power)| count.checked_mul(1 << (10 * power)));
    size.ok_or("give a number of bytes, such as 1000000, 512M or 8G")
}

impl Default for GpuOptions {
    fn default() -> Self {
        Self {
            devices: None,
            interval: 256,
            window: 1024,
            streams: 3,
            result_pairs: 1 << 20,
            memory: None,
            assigned: None,
        }
    }
}
