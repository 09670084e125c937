//! An owned rkyv archive: read in place by the CPU, and copied byte for byte to a device.

use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

use rkyv::api::high::{HighSerializer, to_bytes_in};
use rkyv::rancor::Panic;
use rkyv::ser::allocator::ArenaHandle;
use rkyv::util::AlignedVec;

/// Clones share the bytes.
pub struct Archive<T> {
    bytes: Arc<AlignedVec>,
    root: PhantomData<fn() -> T>,
}

impl<T: for<'a> rkyv::Serialize<HighSerializer<AlignedVec, ArenaHandle<'a>, Panic>>> Archive<T> {
    /// Archives `value`. Knowing about how many `bytes` it holds saves growing the buffer.
    pub fn new(value: &T, bytes: usize) -> Self {
        let Ok(bytes) = to_bytes_in::<_, Panic>(value, AlignedVec::with_capacity(bytes + 256));
        Self { bytes: Arc::new(bytes), root: PhantomData }
    }
}

impl<T> Clone for Archive<T> {
    fn clone(&self) -> Self {
        Self { bytes: self.bytes.clone(), root: PhantomData }
    }
}

impl<T: rkyv::Archive> Deref for Archive<T> {
    type Target = T::Archived;

    #[inline]
    fn deref(&self) -> &T::Archived {
        // SAFETY: `new` is the only constructor, and it serialised a `T` into these bytes.
        unsafe { rkyv::access_unchecked::<T::Archived>(&self.bytes) }
    }
}

/// The bytes of an archive of any type, as a device is sent them.
pub type Image = Arc<AlignedVec>;

impl<T> Archive<T> {
    pub fn image(&self) -> Image {
        self.bytes.clone()
    }
}
