//! Catching memory errors: double and bad frees, writes past either end of an allocation, writes
//! after free, and damaged headers.
//!
//! [`Checked`] wraps a heap, and `CheckedGlobal` (feature `std`) is a global allocator. Both are thin
//! layers over [`Checker`], which can sit on any [`Backing`].
//!
//! ```
//! use besom_alloc::debug::{Checked, Problem};
//! use besom_alloc::{Heap, Pool};
//! use core::{alloc::Layout, mem::MaybeUninit};
//!
//! let (mut memory, mut records) = ([MaybeUninit::uninit(); 8192], [MaybeUninit::uninit(); 1024]);
//! let mut heap = Checked::new(Heap::new(Pool::new(&mut memory)), Pool::new(&mut records));
//! let name = heap.allocate(Layout::new::<[u8; 5]>()).unwrap();
//! // SAFETY: the byte too many lands in the guard.
//! let error = unsafe {
//!     name.copy_from(core::ptr::NonNull::from(b"besom\0").cast(), 6);
//!     heap.free(name).unwrap_err()
//! };
//! assert_eq!(error.problem, Problem::Overflow);
//! println!("{error}");
//! ```

#[cfg(feature = "std")]
mod call_stack;
mod checked;
mod checker;
#[cfg(feature = "std")]
mod global;
mod record;
mod report;

#[cfg(feature = "std")]
pub use call_stack::CallStack;
pub use checked::Checked;
pub use checker::{Backing, Checker};
#[cfg(feature = "std")]
pub use global::CheckedGlobal;
pub use record::{FREED_BYTE, FRESH_BYTE};
pub use report::{Allocation, MemoryError, Problem};
