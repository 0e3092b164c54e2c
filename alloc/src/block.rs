//! The layout of one boundary-tagged block.
//!
//! ```text
//!             8 bytes   16-aligned
//! allocated  | header | payload ...                      |
//! free       | header | links | untouched ...   | footer |
//! ```
//!
//! The header holds the size and two flags. The footer repeats the size, so that the next block can
//! find this one's start. An allocated block needs none: its neighbour's flag says not to look.

use core::ptr::NonNull;

/// Payload addresses and block sizes are multiples of this.
pub const ALIGN: usize = 16;
/// The bytes of a header, and of a footer.
pub const TAG: usize = 8;

/// A block's size and flags.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct Header(usize);

impl Header {
    const ALLOCATED: usize = 1;
    const PREVIOUS_ALLOCATED: usize = 2;

    #[inline]
    pub fn new(size: usize, allocated: bool, previous_allocated: bool) -> Self {
        Self(
            size | (usize::from(allocated) * Self::ALLOCATED)
                | (usize::from(previous_allocated) * Self::PREVIOUS_ALLOCATED),
        )
    }

    #[inline]
    pub fn size(self) -> usize {
        self.0 & !(ALIGN - 1)
    }

    #[inline]
    pub fn allocated(self) -> bool {
        self.0 & Self::ALLOCATED != 0
    }

    #[inline]
    pub fn previous_allocated(self) -> bool {
        self.0 & Self::PREVIOUS_ALLOCATED != 0
    }

    /// Whether the bits that mean nothing are clear.
    pub fn is_well_formed(self) -> bool {
        self == Self::new(self.size(), self.allocated(), self.previous_allocated())
    }
}

/// The address of a header in a heap that the holder has exclusive use of.
///
/// The methods trust the boundary tags, which [`Blocks`](crate::Blocks) keeps true.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub struct Block(NonNull<Header>);

impl Block {
    /// # Safety
    ///
    /// The word before `payload` must be a header's place in a live heap.
    #[inline]
    pub unsafe fn of_payload(payload: NonNull<u8>) -> Self {
        // SAFETY: the caller says that the header is in the same extent.
        Self(unsafe { payload.sub(TAG) }.cast())
    }

    #[inline]
    pub fn payload(self) -> NonNull<u8> {
        self.offset(TAG).0.cast()
    }

    /// The payload's address.
    #[inline]
    pub fn address(self) -> usize {
        self.0.addr().get().wrapping_add(TAG)
    }

    #[inline]
    pub fn header(self) -> Header {
        // SAFETY: a block points at an aligned word of its heap.
        unsafe { self.0.read() }
    }

    #[inline]
    pub fn set_header(self, header: Header) {
        // SAFETY: a block points at an aligned word of its heap.
        unsafe { self.0.write(header) }
    }

    #[inline]
    pub fn set_previous_allocated(self, previous_allocated: bool) {
        let header = self.header();
        self.set_header(Header::new(
            header.size(),
            header.allocated(),
            previous_allocated,
        ));
    }

    /// The size with the header.
    #[inline]
    pub fn size(self) -> usize {
        self.header().size()
    }

    /// The place `bytes` further on, which must be in the same extent.
    #[inline]
    pub fn offset(self, bytes: usize) -> Self {
        // SAFETY: callers pass no more than the block's size, and a header follows every block.
        Self(unsafe { self.0.byte_add(bytes) })
    }

    #[inline]
    pub fn next(self) -> Self {
        self.offset(self.size())
    }

    #[inline]
    pub fn as_free(self) -> Option<Free> {
        (!self.header().allocated()).then_some(Free(self))
    }

    /// The block before this one, if it is free.
    #[inline]
    pub fn free_before(self) -> Option<Free> {
        if self.header().previous_allocated() {
            return None;
        }
        // SAFETY: a free block ends here, and its footer is the distance to its header.
        Some(Free(Self(unsafe {
            self.0.byte_sub(self.0.byte_sub(TAG).read().size())
        })))
    }

    /// Writes the tags of a free block of `size` bytes here.
    #[inline]
    pub fn make_free(self, size: usize, previous_allocated: bool) -> Free {
        // With the header last, the compiler need not load it back from a page that may be cold.
        self.offset(size - TAG).set_header(Header(size));
        self.set_header(Header::new(size, false, previous_allocated));
        Free(self)
    }
}

/// A block that is free: it has a footer, and its payload may hold links.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub struct Free(Block);

impl Free {
    /// The most bytes of links that an index keeps in a block.
    pub const LINK_BYTES: usize = 24;

    /// # Safety
    ///
    /// `links` must have come from [`Free::links`] of a block that is still free.
    #[inline]
    pub unsafe fn of_links<T>(links: NonNull<T>) -> Self {
        // SAFETY: the links are the block's payload.
        Self(unsafe { Block::of_payload(links.cast()) })
    }

    #[inline]
    pub fn links<T>(self) -> NonNull<T> {
        const { assert!(size_of::<T>() <= Self::LINK_BYTES) };
        self.payload().cast()
    }

    /// What lies between the links and the footer.
    pub fn middle(self) -> NonNull<[u8]> {
        let len = self.size().saturating_sub(2 * TAG + Self::LINK_BYTES);
        NonNull::slice_from_raw_parts(self.offset(self.size() - TAG - len).0.cast(), len)
    }

    pub fn footer_matches(self) -> bool {
        self.offset(self.size() - TAG).header() == Header(self.size())
    }

    /// Zeroes the tags and links of a block that merges into another, so that merging leaves
    /// untouched memory all zero. Returns the size that it had.
    #[inline]
    pub fn erase(self) -> usize {
        let size = self.size();
        if size > ALIGN {
            // SAFETY: sizes step by 16, so the block has 24 bytes after its header.
            unsafe { self.payload().write_bytes(0, Self::LINK_BYTES) };
        }
        self.offset(size - TAG).set_header(Header(0));
        self.set_header(Header(0));
        size
    }
}

impl core::ops::Deref for Free {
    type Target = Block;

    #[inline]
    fn deref(&self) -> &Block {
        &self.0
    }
}

/// What an allocation needs of a free block.
#[derive(Clone, Copy)]
pub struct Request {
    /// The size of the block to carve, with its header.
    pub size: usize,
    /// The payload's alignment: a power of two, at least [`ALIGN`].
    pub align: usize,
}

impl Request {
    /// The bytes to skip at the start of `block` to align the payload.
    #[inline]
    pub fn gap(self, block: Block) -> usize {
        block.address().wrapping_neg() & (self.align - 1) & !(ALIGN - 1)
    }

    #[inline]
    pub fn fits(self, block: Free) -> bool {
        self.gap(*block) + self.size <= block.size()
    }

    /// The size of a block that fits wherever it lies.
    #[inline]
    pub fn sure_size(self) -> usize {
        self.size + (self.align - ALIGN)
    }
}
