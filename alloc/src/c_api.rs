//! The C interface, declared in `include/besom_alloc.h`: blocks over a static array.

use core::ffi::c_void;
use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::block::TAG;
use crate::{Allocator, Blocks, Pool, extents};

/// The size of the array behind [`ma_malloc`].
pub const MA_POOL_SIZE: usize = 1 << 20;
/// The largest request that [`ma_malloc`] can meet from an empty pool.
pub const MA_MAX_ALLOCATION: usize = MA_POOL_SIZE - extents::OVERHEAD - TAG;

#[repr(align(16))]
struct Array([MaybeUninit<u8>; MA_POOL_SIZE]);

static mut ARRAY: Array = Array([MaybeUninit::uninit(); MA_POOL_SIZE]);
static BLOCKS: Mutex<Option<Blocks<Pool<'static>>>> = Mutex::new(None);

fn lock() -> MutexGuard<'static, Option<Blocks<Pool<'static>>>> {
    BLOCKS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Makes the whole pool one free block. The pool starts so.
///
/// # Safety
///
/// No earlier allocation may be used again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ma_init() {
    *lock() = None;
}

/// Returns `size` uninitialised bytes aligned to 16, or null if no free block holds them.
#[unsafe(no_mangle)]
pub extern "C" fn ma_malloc(size: usize) -> *mut c_void {
    let array = &raw mut ARRAY;
    // SAFETY: only the heap in `BLOCKS` borrows the array, and there is none.
    let create = || Blocks::new(Pool::new(unsafe { &mut (*array).0 }));
    let payload = lock().get_or_insert_with(create).malloc(size);
    payload.map_or(ptr::null_mut(), |payload| payload.as_ptr().cast())
}

/// Frees what [`ma_malloc`] returned, or does nothing with null. Aborts with a message if `ptr` is
/// plainly not an allocation, as after a second free.
///
/// # Safety
///
/// `ptr` must be null or a live allocation of the pool, and is not to be used again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ma_free(ptr: *mut c_void) {
    let Some(payload) = NonNull::new(ptr.cast()) else {
        return;
    };
    match lock()
        .as_mut()
        .filter(|blocks| blocks.allocated_size_at(ptr.addr()).is_some())
    {
        // SAFETY: the caller gives up a live allocation.
        Some(blocks) => unsafe { blocks.free(payload) },
        None => {
            std::eprintln!("ma_free: {ptr:p} is already free, or is not from ma_malloc");
            std::process::abort();
        }
    }
}
