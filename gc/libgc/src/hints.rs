//! Tuning hints that Besom has no use for. Its pacer sets the heap's size and the length of pauses.
//! Where a hint can be read back, it is kept.

use std::ffi::{c_int, c_ulong};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicU64, AtomicUsize};

use crate::control;

const TIME_UNLIMITED: c_ulong = 999_999;

static DONT_EXPAND: AtomicI32 = AtomicI32::new(0);
static FREE_SPACE_DIVISOR: AtomicUsize = AtomicUsize::new(3);
static TIME_LIMIT: AtomicU64 = AtomicU64::new(TIME_UNLIMITED);

#[unsafe(no_mangle)]
extern "C" fn GC_set_dont_expand(on: c_int) {
    DONT_EXPAND.store(on, Relaxed);
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_dont_expand() -> c_int {
    DONT_EXPAND.load(Relaxed)
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_free_space_divisor(divisor: usize) {
    FREE_SPACE_DIVISOR.store(divisor, Relaxed);
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_free_space_divisor() -> usize {
    FREE_SPACE_DIVISOR.load(Relaxed)
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_time_limit(milliseconds: c_ulong) {
    TIME_LIMIT.store(milliseconds, Relaxed);
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_time_limit() -> c_ulong {
    TIME_LIMIT.load(Relaxed)
}

/// The ABI's default. There is no setter.
#[unsafe(no_mangle)]
extern "C" fn GC_get_full_freq() -> c_int {
    19
}

/// The ABI's default. There is no setter.
#[unsafe(no_mangle)]
extern "C" fn GC_get_max_retries() -> usize {
    0
}

/// Collections are young or concurrent whenever that pays.
#[unsafe(no_mangle)]
extern "C" fn GC_enable_incremental() {
    control::initialise();
}

/// A child can always use the collector.
#[unsafe(no_mangle)]
extern "C" fn GC_set_handle_fork(_mode: c_int) {}

/// A pointer to any byte of an object keeps it.
#[unsafe(no_mangle)]
extern "C" fn GC_register_displacement(_offset: usize) {}
