//! What the cases have in common.

#[cfg(unix)]
pub mod context;
#[cfg(unix)]
pub mod library;
mod objects;
#[cfg_attr(unix, path = "os/linux.rs")]
#[cfg_attr(windows, path = "os/windows.rs")]
pub mod os;

use std::hint::black_box;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{env, thread};

use besom::Gc;
pub use objects::{Canary, Chain, Hidden, Tally, assert_canaries_die, assert_canaries_live};

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;

/// Enough objects that the few which stale words keep do not matter.
pub const MANY: usize = 200;

/// How many objects stale words may keep in a case that expects them all to die.
pub const STALE: usize = 20;

/// With MinGW, Rust keeps thread-locals in the system allocator's heap, so all of that is scanned.
pub const SYSTEM_HEAP_IS_A_ROOT: bool = cfg!(all(windows, target_env = "gnu"));

/// Skips a case that is about memory from the system's allocator going unseen, where it does not.
pub fn need_unseen_system_heap() {
    if SYSTEM_HEAP_IS_A_ROOT {
        crate::harness::skip("the system's heap is a root here");
    }
}

/// Runs `body` and wipes its frames, so that only what it returns or stores is left as a root.
pub fn leaving_no_trace<R>(body: impl FnOnce() -> R) -> R {
    #[inline(never)]
    fn call<R>(body: impl FnOnce() -> R) -> R {
        black_box(body)()
    }
    let result = call(body);
    wipe_stack();
    result
}

#[inline(never)]
fn wipe_stack() {
    black_box(&mut [0u8; 32 * KIB]);
}

/// Allocates and fills garbage of each kind, so that memory freed by mistake is overwritten.
pub fn churn() {
    leaving_no_trace(|| {
        for size in [16, 32, 48, 64, 96, 128, 256, 1024] {
            for _ in 0..64 * KIB / size {
                for object in [besom::gc_alloc(size), besom::gc_alloc_atomic(size)] {
                    assert!(!object.is_null());
                    // SAFETY: the object has that size.
                    unsafe { black_box(object).write_bytes(0xdb, size) };
                }
            }
        }
        for _ in 0..2 * MANY {
            black_box(Gc::new((vec![0xdbu8; 64], vec![u64::MAX; 8])));
        }
    });
}

/// Collects and reuses what was freed. It does so twice, because the memory of an object with a
/// destructor is freed one collection after its death.
pub fn collect_and_reuse() {
    for _ in 0..2 {
        collect();
        churn();
    }
    besom::verify().unwrap();
}

/// Collects, and checks that the collection was not skipped.
pub fn collect() {
    wipe_stack();
    let before = besom::stats().collections;
    besom::collect();
    assert!(besom::stats().collections > before, "no collection ran");
}

/// Runs `body` while another thread calls `step` again and again.
pub fn while_repeating<R>(step: impl Fn() + Sync, body: impl FnOnce() -> R) -> R {
    // Not generic, since each copy of the code that starts a thread is slow to compile.
    fn run(step: &(dyn Fn() + Sync), body: &mut dyn FnMut()) {
        let done = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(SeqCst) {
                    step();
                }
            });
            let result = panic::catch_unwind(AssertUnwindSafe(body));
            done.store(true, SeqCst);
            result.unwrap_or_else(|payload| panic::resume_unwind(payload));
        });
    }
    let (mut body, mut result) = (Some(body), None);
    run(&step, &mut || result = body.take().map(|body| body()));
    result.unwrap()
}

/// Runs `body` while another thread collects, with gaps in which `body` is sure to advance.
pub fn while_collecting<R>(body: impl FnOnce() -> R) -> R {
    let step = || {
        collect();
        thread::sleep(Duration::from_micros(200));
    };
    while_repeating(step, body)
}

/// Repeats `step` at least `times` times, and until as many collections have finished.
pub fn across_collections(times: u64, mut step: impl FnMut()) {
    let goal = besom::stats().collections + times;
    (0..times).for_each(|_| step());
    while besom::stats().collections < goal {
        step();
    }
}

/// How many times as long a case may take. An emulator sets `GC_TEST_SLOWNESS`.
pub fn slowness() -> u32 {
    env::var("GC_TEST_SLOWNESS").map_or(1, |factor| {
        factor.parse().expect("GC_TEST_SLOWNESS is a number")
    })
}

/// Sleeps until `condition` holds, which is described by `what`.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30) * slowness();
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(1));
    }
}

/// The message with which `body` panics. It is not printed.
#[track_caller]
pub fn panic_message<R>(body: impl FnOnce() -> R) -> String {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let result = panic::catch_unwind(AssertUnwindSafe(body));
    panic::set_hook(hook);
    let payload = result.err().expect("it should panic");
    match payload.downcast::<String>() {
        Ok(message) => *message,
        Err(payload) => payload.downcast_ref::<&str>().unwrap().to_string(),
    }
}

/// Runs `body` with canaries on the stack.
pub fn holding_canaries(body: impl FnOnce()) {
    let canaries: [_; MANY] = leaving_no_trace(|| std::array::from_fn(|_| Canary::shared()));
    body();
    black_box(&canaries)
        .iter()
        .for_each(|canary| canary.check());
}

/// Moves `value` into memory from C's `malloc`.
pub fn move_to_c<T>(value: T) -> *mut T {
    // SAFETY: takes only a size.
    let place = unsafe { libc::malloc(size_of::<T>()) }.cast::<T>();
    assert!(!place.is_null() && place.is_aligned());
    // SAFETY: the block is large enough, and aligned.
    unsafe { place.write(value) };
    std::hint::black_box(place)
}

/// # Safety
/// `place` came from [`move_to_c`], and is not used again.
pub unsafe fn take_from_c<T>(place: *mut T) -> T {
    // SAFETY: by the caller's promise.
    unsafe {
        let value = place.read();
        libc::free(place.cast());
        value
    }
}
