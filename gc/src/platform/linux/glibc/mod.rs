//! What is particular to glibc.

#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
mod layout;

mod descriptor;
mod loader_tables;

pub use descriptor::{is_created_stack, main_stack_top, static_tls_bytes};

use std::ops::Range;
use std::sync::OnceLock;

use super::Descriptor;
use super::modules::{self, Module};
use crate::platform::arch::{WORD, load_word};
use loader_tables::LoaderTables;

/// The signal that stops a thread. glibc installs its own handler once, when the second thread starts.
pub const SIGNAL: i32 = 33;
/// glibc drops a thread's thread-locals before it calls the destructor of any key.
pub const ROUNDS_OF_KEYS_FOR_LOCALS: usize = 0;

static CODE: OnceLock<Range<usize>> = OnceLock::new();

/// It takes the loader's locks.
pub fn prepare() {
    loader_tables::prepare();
    descriptor::prepare();
    // SAFETY: always allowed.
    let inside = unsafe { libc::gnu_get_libc_version() }.addr();
    // In a statically linked program, its code cannot be told from the rest.
    let is_it = |module: &Module<'_>| module.holds(inside) && !module.path().is_empty();
    let code = modules::find(|module| is_it(module).then(|| module.code()));
    let _ = CODE.set(code.unwrap_or_default());
}

/// The addresses of the C library's code.
pub fn code() -> Range<usize> {
    CODE.get().cloned().unwrap_or_default()
}

/// All of the calling thread's stack. It may allocate.
pub fn own_stack() -> Option<Range<usize>> {
    Descriptor::current().reported_stack()
}

/// Whether the process has never had a second thread.
pub fn is_single_threaded() -> bool {
    unsafe extern "C" {
        static __libc_single_threaded: std::sync::atomic::AtomicU8;
    }
    // SAFETY: glibc exports this byte for reading.
    unsafe { __libc_single_threaded.load(std::sync::atomic::Ordering::Relaxed) != 0 }
}

/// See [`LoaderTables::generation_of`]. In a statically linked program, no number is ever reused.
pub fn generation_of(number: usize) -> usize {
    LoaderTables::get().map_or(0, |tables| tables.generation_of(number))
}

/// Whether `mapping` is the used part of a heap that C's allocator made for a thread. The unused part
/// of the heap below looks like a guard.
///
/// # Safety
/// Each page of the mapping for which `is_touched` holds is readable.
pub unsafe fn is_malloc_arena(
    mapping: &Range<usize>,
    is_touched: impl FnOnce(usize) -> bool,
) -> bool {
    const ALIGNMENT: usize = 64 << 20;
    mapping.start.is_multiple_of(ALIGNMENT)
        && is_touched(mapping.start)
        // SAFETY: by the caller's promise. The fourth word of glibc's header is the accessible size.
        && unsafe { load_word(mapping.start + 3 * WORD) } == mapping.len()
}

/// The executable and its libraries, while the world is stopped.
pub struct Modules {
    /// How far from each thread pointer the thread-locals with a fixed place reach, if that is known.
    reach: Option<usize>,
}

impl Modules {
    /// Runs `body`, which stops the world. If the list can only be read under the loader's lock, it takes
    /// that first, so that no thread is stopped while holding it.
    pub fn around_stop<R>(body: impl FnOnce() -> R) -> R {
        if LoaderTables::get().is_some() {
            return body();
        }
        let mut body = Some(body);
        modules::find(|_| body.take().map(|body| body())).expect("the executable is always listed")
    }

    /// The list, unless a thread has been stopped in the middle of changing it.
    ///
    /// # Safety
    /// The world is stopped, inside [`Self::around_stop`], and stays so while the result is used.
    pub unsafe fn settled() -> Option<Self> {
        let (unmeasured, mut reach) = (Self { reach: None }, 0);
        let Some(tables) = LoaderTables::get() else {
            return Some(unmeasured);
        };
        (!tables.is_unloading()).then_some(())?;
        unmeasured.for_each(|module| {
            if let Some(bytes) = module.locals_bytes().filter(|_| module.locals_offset != 0) {
                reach = reach.max(layout::reach(module.locals_offset, bytes));
            }
        });
        Some(Self { reach: Some(reach) })
    }

    /// Visits each module.
    pub fn for_each(&self, mut visit: impl FnMut(&Module<'_>)) {
        match LoaderTables::get() {
            // SAFETY: the list is settled.
            Some(tables) => unsafe { tables.for_each_module(visit) },
            // The lock is recursive, so this does not wait.
            None => {
                _ = modules::find(|module| {
                    visit(module);
                    None::<()>
                })
            }
        }
    }

    /// A thread's keys, and those of its thread-locals that [`Module::dynamic_locals`] does not give.
    pub fn fixed_locals(&self, thread: Descriptor) -> impl Iterator<Item = Range<usize>> {
        let nearby = [thread.static_locals(self.reach), thread.values()];
        nearby.into_iter().chain(thread.key_blocks())
    }
}
