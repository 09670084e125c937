//! The CUDA driver, through `cust`: devices, and a stream with pinned memory to copy through.

use cust::context::{Context, CurrentContext};
use cust::device::Device;
use cust::error::CudaError;
use cust::memory::{DeviceBuffer, LockedBuffer};
use cust::module::Module;
use cust::stream::{Stream, StreamFlags};
use cust::sys::{self, CUresult};

use crate::base::error::{Error, Result};

const PTX: &str = include_str!(concat!(env!("OUT_DIR"), "/kernels.ptx"));
/// The size of a stream's pinned buffer. Larger copies go through it in turns.
const STAGING_BYTES: usize = 2 << 20;

/// A device, with the kernel loaded.
pub struct Gpu {
    pub number: usize,
    pub name: String,
    pub free_memory: usize,
    /// The devices whose memory it can read directly.
    peers: Vec<usize>,
    kernel: &'static str,
    module: Module,
    context: Context,
}

fn failed(number: usize, doing: &str, error: impl std::fmt::Display) -> Error {
    let remedy = if doing == ALLOCATING {
        "lower --gpu-memory, or use --backend cpu"
    } else {
        "use --backend cpu to run without it"
    };
    Error::failure(format!(
        "GPU {number} failed while {doing}: {}; {remedy}",
        error.to_string().trim_matches('"')
    ))
}

const ALLOCATING: &str = "allocating memory";

fn checked(status: CUresult) -> Result<(), String> {
    if status == CUresult::CUDA_SUCCESS { Ok(()) } else { Err(format!("{status:?}")) }
}

/// The number of devices, which is not 0.
pub fn device_count() -> Result<usize> {
    match cust::init(cust::CudaFlags::empty()).and_then(|()| Device::num_devices()) {
        Ok(0) | Err(CudaError::NoDevice) => Err(Error::input(
            "no CUDA device was found; check `nvidia-smi` and CUDA_VISIBLE_DEVICES, or use --backend cpu",
        )),
        Ok(count) => Ok(count as usize),
        Err(error) => Err(Error::failure(format!(
            "the CUDA driver did not start: {error}; check `nvidia-smi`, or use --backend cpu"
        ))),
    }
}

/// A PTX module without its other kernels. The driver compiles all that it is given, which takes seconds.
fn with_only(ptx: &str, kernel: &str) -> String {
    let (wanted, mut is_other) = (format!(".entry {kernel}("), false);
    let is_kept = |line: &&str| {
        is_other |= line.contains(".entry ") && !line.contains(&wanted);
        // A kernel ends at the first brace that is not indented.
        let is_kept = !is_other;
        is_other &= line.trim_end() != "}";
        is_kept
    };
    ptx.split_inclusive('\n').filter(is_kept).collect()
}

/// Opens the first `count` devices with a kernel loaded, and lets each read those of the others that it can.
pub fn open(count: usize, kernel: &'static str) -> Result<Vec<Gpu>> {
    let ptx = with_only(PTX, kernel);
    let open = |number: usize| {
        let device = Device::get_device(number as u32)?;
        let context = Context::new(device)?;
        let module = Module::from_ptx(&ptx, &[])?;
        Ok(Gpu {
            number,
            name: device.name()?,
            free_memory: cust::memory::mem_get_info()?.0,
            peers: Vec::new(),
            kernel,
            module,
            context,
        })
    };
    let failure = |number: usize, error: CudaError| {
        failed(number, "loading the kernel, which needs compute capability 7.0", error)
    };
    let mut gpus = (0..count)
        .map(|number| open(number).map_err(|error| failure(number, error)))
        .collect::<Result<Vec<_>>>()?;
    for number in 0..count {
        gpus[number].make_current()?;
        let reaches = |peer: &&Gpu| {
            let mut can = 0;
            // SAFETY: the calls take two live devices and a live context, and write only `can`.
            unsafe {
                sys::cuDeviceCanAccessPeer(&mut can, number as i32, peer.number as i32)
                    == CUresult::CUDA_SUCCESS
                    && can == 1
                    && matches!(
                        sys::cuCtxEnablePeerAccess(peer.context.as_raw(), 0),
                        CUresult::CUDA_SUCCESS | CUresult::CUDA_ERROR_PEER_ACCESS_ALREADY_ENABLED
                    )
            }
        };
        gpus[number].peers = gpus
            .iter()
            .filter(|peer| peer.number != number)
            .filter(reaches)
            .map(|peer| peer.number)
            .collect();
    }
    Ok(gpus)
}

impl Gpu {
    fn make_current(&self) -> Result<()> {
        CurrentContext::set_current(&self.context)
            .map_err(|error| failed(self.number, "entering its context", error))
    }

    pub fn reaches(&self, peer: usize) -> bool {
        self.peers.contains(&peer)
    }
}

impl Drop for Gpu {
    /// The module is unloaded from the current context.
    fn drop(&mut self) {
        let _ = self.make_current();
    }
}

/// Device memory. It must be dropped on a thread that has a [`Channel`] to its device.
pub struct Buffer(DeviceBuffer<u8>);

impl Buffer {
    pub fn address(&self) -> u64 {
        self.0.as_device_ptr().as_raw()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}

/// A stream, used by the thread that made it. Copies are done when their method returns, and other
/// channels' work overlaps them.
pub struct Channel<'a> {
    pub gpu: &'a Gpu,
    stream: Stream,
    staging: LockedBuffer<u8>,
}

impl<'a> Channel<'a> {
    pub fn new(gpu: &'a Gpu) -> Result<Self> {
        gpu.make_current()?;
        let stream = Stream::new(StreamFlags::DEFAULT, None)
            .map_err(|error| failed(gpu.number, "making a stream", error))?;
        // SAFETY: the bytes are set before any is read. `LockedBuffer::new` would set them one at a time.
        let staging = unsafe { LockedBuffer::<u8>::uninitialized(STAGING_BYTES) };
        let mut staging = staging.map_err(|error| failed(gpu.number, "pinning host memory", error))?;
        // SAFETY: the buffer has this many bytes.
        unsafe { staging.as_mut_ptr().write_bytes(0, STAGING_BYTES) };
        Ok(Self { gpu, stream, staging })
    }

    pub fn allocate(&self, bytes: usize) -> Result<Buffer> {
        // SAFETY: the host never reads the buffer as a value, and any bytes are `u8`s.
        unsafe { DeviceBuffer::uninitialized(bytes.max(1)) }
            .map(Buffer)
            .map_err(|error| failed(self.gpu.number, ALLOCATING, error))
    }

    /// Checks a call that put work in the stream, and waits for the work.
    fn finish(&self, doing: &str, status: CUresult) -> Result<()> {
        checked(status).map_err(|error| failed(self.gpu.number, doing, error))?;
        self.stream.synchronize().map_err(|error| failed(self.gpu.number, doing, error))
    }

    pub fn upload(&mut self, buffer: &Buffer, offset: usize, bytes: &[u8]) -> Result<()> {
        assert!(offset + bytes.len() <= buffer.len());
        for (at, part) in (offset..).step_by(STAGING_BYTES).zip(bytes.chunks(STAGING_BYTES)) {
            self.staging[..part.len()].copy_from_slice(part);
            // SAFETY: both ranges are in bounds, and `staging` is left alone until the copy is done.
            let status = unsafe {
                sys::cuMemcpyHtoDAsync_v2(
                    buffer.address() + at as u64,
                    self.staging.as_ptr().cast(),
                    part.len(),
                    self.stream.as_inner(),
                )
            };
            self.finish("uploading", status)?;
        }
        Ok(())
    }

    pub fn download(&mut self, buffer: &Buffer, offset: usize, words: usize) -> Result<Vec<u64>> {
        assert!(offset + 8 * words <= buffer.len());
        let mut all = Vec::with_capacity(words);
        while all.len() < words {
            let (from, bytes) = (
                buffer.address() + (offset + 8 * all.len()) as u64,
                STAGING_BYTES.min(8 * (words - all.len())),
            );
            // SAFETY: both ranges are in bounds, and `staging` is not read until the copy is done.
            let status = unsafe {
                sys::cuMemcpyDtoHAsync_v2(
                    self.staging.as_mut_ptr().cast(),
                    from,
                    bytes,
                    self.stream.as_inner(),
                )
            };
            self.finish("downloading", status)?;
            all.extend(self.staging[..bytes].as_chunks().0.iter().map(|&word| u64::from_le_bytes(word)));
        }
        Ok(all)
    }

    /// Copies all of a buffer from another device.
    pub fn pull(&self, to: &Buffer, peer: &Gpu, from: &Buffer) -> Result<()> {
        assert_eq!(to.len(), from.len());
        let (ours, theirs) = (self.gpu.context.as_raw(), peer.context.as_raw());
        // SAFETY: the buffers are of one size, and are borrowed until the copy is done.
        let status = unsafe {
            sys::cuMemcpyPeerAsync(
                to.address(),
                ours,
                from.address(),
                theirs,
                to.len(),
                self.stream.as_inner(),
            )
        };
        self.finish("copying from another GPU", status)
    }

    /// Puts the zeroing of some bytes in the stream, ahead of a launch.
    pub fn zero(&self, buffer: &Buffer, offset: usize, bytes: usize) -> Result<()> {
        assert!(offset + bytes <= buffer.len());
        // SAFETY: the range is in bounds, and freeing a buffer waits for the device.
        let status = unsafe {
            sys::cuMemsetD8Async(buffer.address() + offset as u64, 0, bytes, self.stream.as_inner())
        };
        checked(status).map_err(|error| failed(self.gpu.number, "clearing memory", error))
    }

    /// Runs the kernel.
    ///
    /// # Safety
    /// `argument` must be the device address of a `Launch` that is as its docs say, for this grid.
    pub unsafe fn launch(&self, blocks: u32, threads: u32, argument: u64) -> Result<()> {
        let run = || {
            let (kernel, stream) = (self.gpu.module.get_function(self.gpu.kernel)?, &self.stream);
            // SAFETY: as the caller promises.
            unsafe { cust::launch!(kernel<<<blocks, threads, 0, stream>>>(argument)) }?;
            stream.synchronize()
        };
        run().map_err(|error| match error {
            CudaError::LaunchOutOfResources => Error::input(format!(
                "GPU {} cannot run {threads} threads in a block; lower --interval",
                self.gpu.number
            )),
            _ => failed(self.gpu.number, "running the kernel", error),
        })
    }
}

impl Drop for Channel<'_> {
    /// After an error, a copy may still be using `staging`.
    fn drop(&mut self) {
        let _ = self.stream.synchronize();
    }
}
