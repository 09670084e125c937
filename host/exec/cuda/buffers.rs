//! Device buffers: archives that several tasks read. A device gets them once, from a peer that has them if it can.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::driver::{Buffer, Channel, Gpu};
use crate::base::archive::Image;
use crate::base::error::Result;

/// Archives are aligned to this on a device, as they are on the host.
pub const ALIGNMENT: usize = 16;

pub struct DeviceBuffers {
    /// Each with its offset.
    images: Vec<(usize, Image)>,
    pub bytes: usize,
    /// The copies on devices. The lock is held while one is made or released. So a copy stays alive while
    /// a peer reads it, and is only freed by a thread of its own device.
    copies: Mutex<Vec<(usize, Weak<Buffer>)>>,
}

/// A stream's hold on its device's copy of some buffers.
pub struct Held {
    pub buffers: Arc<DeviceBuffers>,
    buffer: Option<Arc<Buffer>>,
    pub is_from_peer: bool,
}

impl DeviceBuffers {
    pub fn new(images: impl IntoIterator<Item = Image>) -> Arc<Self> {
        let mut bytes = 0;
        let place = |image: Image| {
            let offset = bytes;
            bytes += image.bytes.len().next_multiple_of(ALIGNMENT);
            (offset, image)
        };
        let images = images.into_iter().map(place).collect();
        Arc::new(Self { images, bytes, copies: Mutex::default() })
    }

    fn copies(&self) -> MutexGuard<'_, Vec<(usize, Weak<Buffer>)>> {
        self.copies.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn hold(self: &Arc<Self>, channel: &mut Channel, gpus: &[Gpu]) -> Result<Held> {
        let (mut copies, ours) = (self.copies(), channel.gpu);
        let on = |wanted: &dyn Fn(usize) -> bool| {
            copies
                .iter()
                .filter(|(gpu, _)| wanted(*gpu))
                .find_map(|(gpu, copy)| Some((*gpu, copy.upgrade()?)))
        };
        if let Some((_, buffer)) = on(&|gpu| gpu == ours.number) {
            return Ok(Held { buffers: self.clone(), buffer: Some(buffer), is_from_peer: false });
        }
        let (buffer, source) = (Arc::new(channel.allocate(self.bytes)?), on(&|gpu| ours.reaches(gpu)));
        match &source {
            Some((peer, theirs)) => channel.pull(&buffer, &gpus[*peer], theirs)?,
            None => self
                .images
                .iter()
                .try_for_each(|(offset, image)| channel.upload(&buffer, *offset, &image.bytes))?,
        }
        copies.push((ours.number, Arc::downgrade(&buffer)));
        Ok(Held { buffers: self.clone(), buffer: Some(buffer), is_from_peer: source.is_some() })
    }
}

impl Held {
    /// The device address of each archive's root.
    pub fn roots(&self) -> impl Iterator<Item = u64> {
        let base = self.buffer.as_ref().map_or(0, |buffer| buffer.address());
        self.buffers.images.iter().map(move |(offset, image)| base + (offset + image.root) as u64)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        let _copies = self.buffers.copies();
        self.buffer = None;
    }
}
