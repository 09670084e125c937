//! One device's memory. An address is a device, an allocation and an offset, so that no overrun can
//! land in a neighbour, and no freed address is used again.

use crate::{Result, Status};

const OFFSET_BITS: u32 = 36;
pub const DEVICE_SHIFT: u32 = 56;
/// Where each thread sees its local memory.
pub const LOCAL: u64 = 0xf0 << DEVICE_SHIFT;
/// Where each block sees its shared memory. Such an address fits in 32 bits.
pub const SHARED: u64 = 1 << 24;
/// Where a module's initialised arrays are.
pub const CONSTANTS: u64 = 0xf1 << DEVICE_SHIFT;
pub const GARBAGE: u8 = 0xcd;

pub struct Memory {
    device: usize,
    allocations: Vec<Option<Vec<u8>>>,
    pub capacity: usize,
    pub used: usize,
}

/// The device that an address belongs to.
pub fn owner(address: u64) -> usize {
    ((address >> DEVICE_SHIFT) as usize).wrapping_sub(1)
}

impl Memory {
    pub fn new(device: usize, capacity: usize) -> Self {
        Self { device, allocations: Vec::new(), capacity, used: 0 }
    }

    pub fn allocate(&mut self, bytes: usize) -> Result<u64> {
        if bytes == 0 {
            return Err(Status::INVALID_VALUE);
        }
        if bytes > self.capacity - self.used || self.allocations.len() >> (DEVICE_SHIFT - OFFSET_BITS) != 0 {
            return Err(Status::OUT_OF_MEMORY);
        }
        self.used += bytes;
        self.allocations.push(Some(vec![GARBAGE; bytes]));
        Ok((self.device as u64 + 1) << DEVICE_SHIFT | (self.allocations.len() as u64 - 1) << OFFSET_BITS)
    }

    pub fn free(&mut self, address: u64) -> Result {
        let (slot, _) =
            self.locate(address).filter(|&(_, offset)| offset == 0).ok_or(Status::INVALID_VALUE)?;
        self.used -= slot.take().ok_or(Status::INVALID_VALUE)?.len();
        Ok(())
    }

    pub fn free_all(&mut self) {
        self.allocations.fill(None);
        self.used = 0;
    }

    /// `None` unless all the bytes are in one live allocation of this device.
    #[inline(always)]
    pub fn bytes(&mut self, address: u64, count: usize) -> Option<&mut [u8]> {
        let (slot, offset) = self.locate(address)?;
        slot.as_mut()?.get_mut(offset..offset.checked_add(count)?)
    }

    #[inline(always)]
    fn locate(&mut self, address: u64) -> Option<(&mut Option<Vec<u8>>, usize)> {
        let slot = self
            .allocations
            .get_mut((address << (64 - DEVICE_SHIFT) >> (64 - DEVICE_SHIFT + OFFSET_BITS)) as usize)?;
        (owner(address) == self.device).then_some((slot, (address % (1 << OFFSET_BITS)) as usize))
    }
}
