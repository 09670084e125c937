//! A stream, with pinned memory to copy through, and device memory.

use cust::event::{Event, EventFlags};
use cust::memory::{DeviceBuffer, LockedBuffer};
use cust::stream::{Stream, StreamFlags};
use cust::sys::{self, CUresult};
use hyperblocker_kernels::launch::{COUNTERS, Checksum, Parameters, VERIFY_THREADS};

use super::gpu::{Gpu, failed};
use crate::base::error::Result;
use crate::base::parallel::lock;

/// The size of a stream's pinned buffer. Larger copies go through it in turns.
const STAGING_BYTES: usize = 2 << 20;
/// Archives and regions are aligned to this on a device, as archives are on the host.
pub const ALIGNMENT: usize = 16;

/// Device memory. It must be dropped on a thread that has a [`Channel`] to its device, and only after a
/// [`Channel::wait`]: a free need not wait for work in flight.
pub struct Buffer(DeviceBuffer<u8>);

/// A stretch of a [`Buffer`].
#[derive(Clone, Copy, Default)]
pub struct Region {
    address: u64,
    bytes: usize,
}

impl Buffer {
    pub fn all(&self) -> Region {
        Region { address: self.0.as_device_ptr().as_raw(), bytes: self.0.len() }
    }
}

impl Region {
    /// The bytes from `offset` on.
    pub fn from(self, offset: usize) -> Self {
        Self {
            address: self.address + offset as u64,
            bytes: self.bytes.checked_sub(offset).expect("an offset within the region"),
        }
    }

    pub fn bytes(self) -> usize {
        self.bytes
    }

    /// Its device address, which the host must not read through.
    pub fn pointer<T>(self) -> *mut T {
        self.address as *mut T
    }
}

/// A stream, used by the thread that made it. Its work is done in order, and other channels' work overlaps it.
pub struct Channel<'a> {
    pub gpu: &'a Gpu,
    /// Kept between tasks, since allocating stalls all the device's streams.
    arena: Option<Buffer>,
    stream: Stream,
    /// Waiting for this puts the thread to sleep. Waiting for the stream itself would keep a core busy.
    event: Event,
    staging: LockedBuffer<u8>,
    /// The bytes of `staging` that copies in flight are using.
    staged: usize,
}

impl<'a> Channel<'a> {
    pub fn new(gpu: &'a Gpu) -> Result<Self> {
        gpu.make_current()?;
        let stream =
            Stream::new(StreamFlags::DEFAULT, None).map_err(|_| failed(gpu.number, "making a stream"))?;
        let event = Event::new(EventFlags::BLOCKING_SYNC | EventFlags::DISABLE_TIMING)
            .map_err(|_| failed(gpu.number, "making an event"))?;
        // SAFETY: the bytes are set before any is read. `LockedBuffer::new` would set them one at a time.
        let mut staging = unsafe { LockedBuffer::<u8>::uninitialized(STAGING_BYTES) }
            .map_err(|_| failed(gpu.number, "pinning host memory"))?;
        // SAFETY: the buffer has this many bytes.
        unsafe { staging.as_mut_ptr().write_bytes(0, STAGING_BYTES) };
        Ok(Self { gpu, arena: None, stream, event, staging, staged: 0 })
    }

    pub fn allocate(&self, bytes: usize) -> Result<Buffer> {
        // SAFETY: the host never reads the buffer as a value, and any bytes are `u8`s.
        unsafe { DeviceBuffer::uninitialized(bytes.max(1)) }
            .map(Buffer)
            .map_err(|_| failed(self.gpu.number, "allocating memory"))
    }

    /// Regions of these sizes in the channel's own memory, in place of the last that it gave. It allocates ahead, but
    /// only within `room`.
    pub fn regions<const N: usize>(&mut self, sizes: [usize; N], room: usize) -> Result<[Region; N]> {
        let needed: usize = sizes.iter().map(|bytes| bytes.next_multiple_of(ALIGNMENT)).sum();
        self.wait()?;
        let arena = match self.arena.take().filter(|arena| arena.all().bytes >= needed) {
            Some(arena) => arena,
            None => self.allocate(needed.next_power_of_two().min(room).max(needed))?,
        };
        let mut rest = self.arena.insert(arena).all();
        Ok(sizes.map(|bytes| {
            let region = Region { bytes, ..rest };
            rest = rest.from(bytes.next_multiple_of(ALIGNMENT));
            region
        }))
    }

    /// Waits for all the work that has been put in the stream.
    pub fn wait(&mut self) -> Result<()> {
        let waited = self.event.record(&self.stream).and_then(|()| self.event.synchronize());
        waited.map(|()| self.staged = 0).map_err(|_| failed(self.gpu.number, "running its work"))
    }

    fn checked(&self, doing: &str, status: CUresult) -> Result<()> {
        if status == CUresult::CUDA_SUCCESS { Ok(()) } else { Err(failed(self.gpu.number, doing)) }
    }

    pub fn upload(&mut self, to: Region, bytes: &[u8]) -> Result<()> {
        assert!(bytes.len() <= to.bytes);
        for (at, part) in (to.address..).step_by(STAGING_BYTES).zip(bytes.chunks(STAGING_BYTES)) {
            if self.staged + part.len() > STAGING_BYTES {
                self.wait()?;
            }
            // SAFETY: both ranges are in bounds, and no copy in flight uses these bytes of `staging`. They are then
            // left alone until the next wait.
            let status = unsafe {
                let staging = self.staging.as_mut_ptr().add(self.staged);
                staging.copy_from_nonoverlapping(part.as_ptr(), part.len());
                sys::cuMemcpyHtoDAsync_v2(at, staging.cast(), part.len(), self.stream.as_inner())
            };
            self.staged += part.len();
            self.checked("uploading", status)?;
        }
        lock(&self.gpu.tally).bytes_uploaded += bytes.len() as u64;
        Ok(())
    }

    pub fn upload_words(&mut self, to: Region, words: impl IntoIterator<Item = u32>) -> Result<()> {
        self.upload(to, &words.into_iter().flat_map(u32::to_le_bytes).collect::<Vec<u8>>())
    }

    /// The first `count` words of a region, once all earlier work is done.
    pub fn download(&mut self, from: Region, count: usize) -> Result<Vec<u32>> {
        assert!(4 * count <= from.bytes);
        let mut words = Vec::with_capacity(count);
        while words.len() < count {
            let at = from.from(4 * words.len()).address;
            let bytes = STAGING_BYTES.min(4 * (count - words.len()));
            // SAFETY: both ranges are in bounds. Earlier uploads have read `staging` by the time that this copy writes
            // it, and it is not read until the wait.
            let status = unsafe {
                sys::cuMemcpyDtoHAsync_v2(self.staging.as_mut_ptr().cast(), at, bytes, self.stream.as_inner())
            };
            self.staged = STAGING_BYTES;
            self.checked("downloading", status).and_then(|()| self.wait())?;
            words.extend(self.staging[..bytes].as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)));
        }
        lock(&self.gpu.tally).bytes_downloaded += 4 * count as u64;
        Ok(words)
    }

    pub fn counters(&mut self, from: Region) -> Result<[usize; COUNTERS]> {
        self.download(from, COUNTERS).map(|words| std::array::from_fn(|at| words[at] as usize))
    }

    /// Copies all of a buffer from another device.
    pub fn pull(&mut self, to: &Buffer, peer: &Gpu, from: &Buffer) -> Result<()> {
        let (to, from, ours, theirs) =
            (to.all(), from.all(), self.gpu.context.as_raw(), peer.context.as_raw());
        assert_eq!(to.bytes, from.bytes);
        // SAFETY: the buffers are of one size, and are borrowed until the copy is done.
        let status = unsafe {
            sys::cuMemcpyPeerAsync(to.address, ours, from.address, theirs, to.bytes, self.stream.as_inner())
        };
        self.checked("copying from another GPU", status).and_then(|()| self.wait())
    }

    /// Sets the first `bytes` of a region to 0.
    pub fn zero(&self, region: Region, bytes: usize) -> Result<()> {
        assert!(bytes <= region.bytes);
        if bytes == 0 {
            return Ok(());
        }
        // SAFETY: the range is in bounds, and its buffer is only freed after a wait.
        self.checked("clearing memory", unsafe {
            sys::cuMemsetD8Async(region.address, 0, bytes, self.stream.as_inner())
        })
    }

    /// The checksum of a buffer's bytes, of which there are a multiple of 8. The last 8 are overwritten with it, and
    /// are no part of it.
    pub fn checksum(&mut self, buffer: &Buffer) -> Result<Vec<u32>> {
        let (words, count) = (buffer.all(), buffer.all().bytes / 8 - 1);
        let sum = words.from(8 * count);
        self.zero(sum, 8)?;
        let threads = count.div_ceil(64).clamp(1, 1 << 16);
        // SAFETY: `words` has `count` words, and `sum` one.
        unsafe {
            self.launch_threads(
                "checksum",
                threads,
                &Checksum { words: words.pointer(), count: count as u64, sum: sum.pointer() },
            )
        }?;
        self.download(sum, 2)
    }

    /// Puts a launch in the stream.
    ///
    /// # Safety
    /// `parameters` must be those that the kernel takes, and be as their docs say for this grid.
    pub unsafe fn launch(
        &self,
        kernel: &str,
        (blocks, threads): (usize, u32),
        parameters: &dyn Parameters,
    ) -> Result<()> {
        let (module, mut words) = (self.gpu.module(kernel)?, parameters.words());
        let pointers: Vec<_> = words.iter_mut().map(|word| std::ptr::from_mut(word).cast()).collect();
        lock(&self.gpu.tally).launches += 1;
        // SAFETY: as the caller promises. The driver copies the parameters before it returns.
        let launched = module.get_function(kernel).and_then(|function| unsafe {
            self.stream.launch(&function, blocks as u32, threads, 0, &pointers)
        });
        launched.map_err(|_| failed(self.gpu.number, &format!("launching {kernel}")))
    }

    /// As [`Self::launch`], with at least so many threads, which is not 0.
    ///
    /// # Safety
    /// As for [`Self::launch`].
    pub unsafe fn launch_threads(
        &self,
        kernel: &str,
        threads: usize,
        parameters: &dyn Parameters,
    ) -> Result<()> {
        // SAFETY: as the caller promises.
        unsafe {
            self.launch(kernel, (threads.div_ceil(VERIFY_THREADS as usize), VERIFY_THREADS), parameters)
        }
    }
}

impl Drop for Channel<'_> {
    /// After an error, work may still be using `staging` and the arena.
    fn drop(&mut self) {
        let _ = self.wait();
    }
}
