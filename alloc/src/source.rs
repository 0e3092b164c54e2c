//! Where a heap gets its memory.

use core::marker::PhantomData;
use core::mem::MaybeUninit;
use core::ptr::NonNull;

use crate::block::ALIGN;

/// A supplier of memory for a heap.
///
/// # Safety
///
/// Each extent that `grow` returns must be readable, writable and used by nothing else until the
/// source is dropped, even if the source moves. Where one extent starts at the end of the one
/// before, a pointer into either must be valid for both.
pub unsafe trait Source {
    /// At least `bytes` more memory, 16-aligned; an extent that starts where the last one ended
    /// merges with it.
    fn grow(&mut self, bytes: usize) -> Option<NonNull<[u8]>>;

    /// Drops the contents of `_memory`, which stays usable, to save physical memory. Returns
    /// whether it did; if so, the memory now reads as zeros.
    ///
    /// # Safety
    ///
    /// The memory must be from this source, and the caller's to write.
    unsafe fn discard(&self, _memory: NonNull<[u8]>) -> bool {
        false
    }
}

/// A fixed pool that the caller supplies. The heap takes all of it at its first allocation.
#[derive(Debug)]
pub struct Pool<'a> {
    memory: Option<NonNull<[u8]>>,
    borrow: PhantomData<&'a mut [u8]>,
}

// SAFETY: a pool is an exclusive borrow of plain bytes.
unsafe impl Send for Pool<'_> {}

impl<'a> Pool<'a> {
    /// A pool over `memory`, which may have any alignment and length.
    pub const fn new(memory: &'a mut [MaybeUninit<u8>]) -> Self {
        let len = memory.len();
        let start = NonNull::from_mut(memory).cast();
        Self {
            memory: Some(NonNull::slice_from_raw_parts(start, len)),
            borrow: PhantomData,
        }
    }
}

// SAFETY: the memory is borrowed exclusively for the pool's life, and handed out once.
unsafe impl Source for Pool<'_> {
    fn grow(&mut self, bytes: usize) -> Option<NonNull<[u8]>> {
        let memory = self.memory?;
        let padding = memory.addr().get().wrapping_neg() % ALIGN;
        let len = memory
            .len()
            .checked_sub(padding)
            .filter(|&len| len >= bytes)?;
        self.memory = None;
        // SAFETY: the padding is no longer than the memory.
        let start = unsafe { memory.cast::<u8>().add(padding) };
        Some(NonNull::slice_from_raw_parts(start, len))
    }
}
