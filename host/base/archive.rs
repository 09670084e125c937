//! An owned rkyv archive: read in place by the CPU, and copied byte for byte to a device.

use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ops::Deref;
use std::sync::Arc;

use rkyv::api::high::{HighSerializer, to_bytes_in};
use rkyv::rancor::{Fallible, Panic};
use rkyv::ser::allocator::ArenaHandle;
use rkyv::ser::{Allocator, Writer, WriterExt};
use rkyv::util::AlignedVec;
use rkyv::vec::{ArchivedVec, VecResolver};
use rkyv::{Place, SerializeUnsized};

use super::parallel;

/// Room for the root and for padding.
const SPARE: usize = 256;
const PAGE: usize = 4 << 10;
/// The bytes of a new buffer that one task takes the page faults for.
const TOUCHED_AT_ONCE: usize = 4 << 20;

/// Clones share the bytes.
pub struct Archive<T> {
    bytes: Arc<AlignedVec>,
    root: PhantomData<fn() -> T>,
}

/// A value that can be written as an archive.
pub trait Archivable: for<'a> rkyv::Serialize<HighSerializer<AlignedVec, ArenaHandle<'a>, Panic>> {}
impl<T: for<'a> rkyv::Serialize<HighSerializer<AlignedVec, ArenaHandle<'a>, Panic>>> Archivable for T {}

impl<T: Archivable> Archive<T> {
    /// Archives `value`. Knowing about how many `bytes` it holds saves growing the buffer.
    pub fn new(value: &T, bytes: usize) -> Self {
        Self::write(value, AlignedVec::with_capacity(bytes + SPARE))
    }

    /// As [`Self::new`], from another type whose archive has the same form. It is for large values, and uses the pool's threads.
    pub fn from_twin(value: &impl Archivable<Archived = T::Archived>, bytes: usize) -> Self {
        Self::write(value, touched_buffer(bytes + SPARE))
    }

    fn write(value: &impl Archivable<Archived = T::Archived>, buffer: AlignedVec) -> Self {
        let Ok(bytes) = to_bytes_in::<_, Panic>(value, buffer);
        Self { bytes: Arc::new(bytes), root: PhantomData }
    }
}

/// An empty buffer. One thread will fill it, and would spend most of its time on page faults, so all threads take those first.
fn touched_buffer(capacity: usize) -> AlignedVec {
    let mut buffer = AlignedVec::with_capacity(capacity);
    if capacity > TOUCHED_AT_ONCE {
        // SAFETY: the buffer owns at least `capacity` bytes, and nothing else refers to them.
        let spare = unsafe { std::slice::from_raw_parts_mut(buffer.as_mut_ptr().cast(), capacity) };
        parallel::each(spare.chunks_mut(TOUCHED_AT_ONCE), |pages: &mut [MaybeUninit<u8>]| {
            pages.iter_mut().step_by(PAGE).for_each(|byte| _ = byte.write(0))
        });
    }
    buffer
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
        // SAFETY: every constructor ends in `write`, which put a `T::Archived` into these bytes.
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

/// Slices that are archived as one vector.
pub struct Pieces<'a>(pub &'a [&'a [u32]]);

impl rkyv::Archive for Pieces<'_> {
    type Archived = rkyv::Archived<Vec<u32>>;
    type Resolver = VecResolver;

    fn resolve(&self, resolver: VecResolver, out: Place<Self::Archived>) {
        ArchivedVec::resolve_from_len(self.0.iter().map(|piece| piece.len()).sum(), resolver, out);
    }
}

impl<S: Fallible + Allocator + Writer + ?Sized> rkyv::Serialize<S> for Pieces<'_> {
    fn serialize(&self, serializer: &mut S) -> Result<VecResolver, S::Error> {
        let start = serializer.align_for::<rkyv::Archived<u32>>()?;
        // Each piece ends aligned, so the next follows it with no gap.
        for piece in self.0 {
            piece.serialize_unsized(serializer)?;
        }
        Ok(VecResolver::from_pos(start))
    }
}
