//! Device buffers: archives that several tasks read. A device gets them once, from a peer that has them if it can.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Weak};

use super::Devices;
use super::channel::{ALIGNMENT, Buffer, Channel, Region};
use crate::base::archive::Image;
use crate::base::error::Result;
use crate::base::parallel::lock;

pub struct DeviceBuffers {
    /// Each with its offset.
    images: Vec<(usize, Image)>,
    /// With room at the end for a checksum.
    pub bytes: usize,
    /// The lock is held while a copy is made or released. So a copy stays alive while a peer reads it, and is only
    /// freed by a thread of its own device.
    copies: Mutex<Vec<DeviceCopy>>,
}

struct DeviceCopy {
    gpu: usize,
    buffer: Weak<Buffer>,
    /// Taken on its device, if there are peers to copy it to.
    checksum: Option<Vec<u32>>,
}

/// A stream's hold on its device's copy of some buffers.
struct Held {
    buffers: Arc<DeviceBuffers>,
    buffer: Option<Arc<Buffer>>,
}

/// A channel, with the buffers that its work reads.
pub struct Holder<'a> {
    /// It is dropped first, and waits for its work before the buffers are released.
    pub channel: Channel<'a>,
    devices: &'a Devices,
    held: Vec<Held>,
}

impl DeviceBuffers {
    pub fn new(images: impl IntoIterator<Item = Image>) -> Arc<Self> {
        let mut bytes = 0;
        let place = |image: Image| {
            let offset = bytes;
            bytes += image.len().next_multiple_of(ALIGNMENT);
            (offset, image)
        };
        let images = images.into_iter().map(place).collect();
        Arc::new(Self { images, bytes: bytes + 8, copies: Mutex::default() })
    }

    /// Where something that lies in one of the archives is among the buffers.
    pub fn offset_of<T: ?Sized>(&self, item: &T) -> Option<usize> {
        self.images.iter().find_map(|(offset, image)| Some(offset + offset_in(image, item)?))
    }
}

/// Where `item` is in an archive, if it is.
pub fn offset_in<T: ?Sized>(image: &[u8], item: &T) -> Option<usize> {
    let offset = std::ptr::from_ref(item).addr().checked_sub(image.as_ptr().addr())?;
    (offset + size_of_val(item) <= image.len()).then_some(offset)
}

impl<'a> Holder<'a> {
    pub fn new(devices: &'a Devices, channel: Channel<'a>) -> Self {
        Self { channel, devices, held: Vec::new() }
    }

    /// Makes sure that the device has these buffers, and releases all others.
    pub fn hold(&mut self, wanted: &[&Arc<DeviceBuffers>]) -> Result<()> {
        self.channel.wait()?;
        self.held.retain(|held| wanted.iter().any(|wanted| Arc::ptr_eq(wanted, &held.buffers)));
        for &buffers in wanted {
            if !self.held.iter().any(|held| Arc::ptr_eq(buffers, &held.buffers)) {
                let buffer = Some(self.copy_of(buffers)?);
                self.held.push(Held { buffers: buffers.clone(), buffer });
            }
        }
        Ok(())
    }

    /// The device's copy of some buffers that are held.
    pub fn region(&self, buffers: &Arc<DeviceBuffers>) -> Region {
        let held = self.held.iter().find(|held| Arc::ptr_eq(buffers, &held.buffers));
        held.and_then(|held| held.buffer.as_ref()).expect("buffers that are held").all()
    }

    /// The device address of something in an archive that is held.
    pub fn address<T: ?Sized, U>(&self, item: &T) -> *const U {
        let found = self
            .held
            .iter()
            .find_map(|held| Some(self.region(&held.buffers).from(held.buffers.offset_of(item)?)));
        found.expect("an archive that is held").pointer()
    }

    fn copy_of(&mut self, buffers: &DeviceBuffers) -> Result<Arc<Buffer>> {
        let (mut copies, ours) = (lock(&buffers.copies), self.channel.gpu);
        if let Some(buffer) =
            copies.iter().filter(|copy| copy.gpu == ours.number).find_map(|copy| copy.buffer.upgrade())
        {
            return Ok(buffer);
        }
        let buffer = Arc::new(self.channel.allocate(buffers.bytes)?);
        let filled = self.fill(&buffer, buffers, &copies);
        // Even after an error, since the buffer may be freed.
        let checksum = self.channel.wait().and(filled)?;
        copies.push(DeviceCopy { gpu: ours.number, buffer: Arc::downgrade(&buffer), checksum });
        Ok(buffer)
    }

    /// Fills a new copy, and returns its checksum. With an IOMMU, a copy between devices can be corrupt and still
    /// report success, so each one is checked.
    fn fill(
        &mut self,
        buffer: &Buffer,
        buffers: &DeviceBuffers,
        copies: &[DeviceCopy],
    ) -> Result<Option<Vec<u32>>> {
        let (devices, ours) = (self.devices, self.channel.gpu);
        let source = copies.iter().filter(|_| !ours.distrusts_peers.load(Relaxed)).find_map(|copy| {
            let peer = devices
                .alive()
                .find(|peer| peer.number == copy.gpu && copy.gpu != ours.number && ours.reaches(peer))?;
            Some((peer, copy.buffer.upgrade()?, copy.checksum.clone()?))
        });
        // If the peer has failed meanwhile, the host still has the bytes.
        if let Some((peer, _, checksum)) =
            source.filter(|(peer, theirs, _)| self.channel.pull(buffer, peer, theirs).is_ok())
        {
            if self.channel.checksum(buffer)? == checksum {
                lock(&ours.tally).peer_copies += 1;
                return Ok(Some(checksum));
            }
            if !ours.distrusts_peers.swap(true, Relaxed) {
                devices.warn(format!(
                    "a copy from GPU {} to GPU {} arrived corrupt, as it can with an IOMMU; that device now takes its data from the host",
                    peer.number, ours.number
                ));
            }
        }
        buffers
            .images
            .iter()
            .try_for_each(|(offset, image)| self.channel.upload(buffer.all().from(*offset), image))?;
        devices.alive().nth(1).map(|_| self.channel.checksum(buffer)).transpose()
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        let _copies = lock(&self.buffers.copies);
        self.buffer = None;
    }
}
