//! What glibc knows about a thread: its stack, its thread-locals, its start and its end.

use std::ffi::{CStr, c_void};
use std::mem::{self, MaybeUninit};
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::arch::{self, WORD, load_word};
use super::loader_tables;
use super::memory::{PAGE, is_mapped};
use super::modules::LocalsBlock;

/// Bytes at the start of glibc's `struct pthread` that cover its stack's bounds, the thread's
/// argument and result, and the values of its first 32 keys. The whole is 2,304 bytes or more.
const DESCRIPTOR_BYTES: usize = 2048;

/// Bytes of thread-locals just below each descriptor.
static STATIC_TLS_BYTES: AtomicUsize = AtomicUsize::new(0);

unsafe extern "C" {
    static __libc_stack_end: usize;
}

/// Looks up what cannot be looked up later. The first time, it takes the loader's lock.
pub fn prepare() {
    type Query = extern "C" fn(&mut usize, &mut usize);
    if STATIC_TLS_BYTES.load(Ordering::Acquire) != 0 {
        return;
    }
    loader_tables::prepare();
    // SAFETY: the name is a C string.
    let query = unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"_dl_get_tls_static_info".as_ptr()) };
    // SAFETY: that is the function's signature, and null becomes `None`.
    if let Some(query) = unsafe { mem::transmute::<*mut c_void, Option<Query>>(query) } {
        let (mut size, mut align) = (0, 0);
        query(&mut size, &mut align);
        STATIC_TLS_BYTES.store(size, Ordering::Release);
    }
}

/// glibc's record of a thread. Use one only while its thread is the caller, or is stopped.
#[derive(Clone, Copy)]
pub struct Descriptor(usize);

impl Descriptor {
    /// The calling thread's.
    pub fn current() -> Self {
        Self(arch::thread_pointer())
    }

    /// Its address.
    pub fn address(self) -> usize {
        self.0
    }

    /// The one at `address`.
    ///
    /// # Safety
    /// That is the [`Self::address`] of a stopped thread's.
    pub unsafe fn at(address: usize) -> Self {
        Self(address)
    }

    fn word(self, index: usize) -> usize {
        // SAFETY: callers stay within `DESCRIPTOR_BYTES` of a live thread's descriptor.
        unsafe { load_word(self.0 + index * WORD) }
    }

    /// The stack of a thread made by `pthread_create`, which has the thread-locals and the
    /// descriptor at its top. `pthread_getattr_np` would tell, but it allocates and locks. The
    /// fields' offset changes between versions, so they are known by what they must hold: the
    /// start, size and guard size of a block that ends just above this descriptor.
    pub fn created_stack(self) -> Option<Range<usize>> {
        static INDEX: AtomicUsize = AtomicUsize::new(0);
        let stack_at = |index| {
            let (start, size, guard) =
                (self.word(index), self.word(index + 1), self.word(index + 2));
            let top = start.checked_add(size)?;
            let above = top.checked_sub(self.0)?;
            let plausible = (PAGE..self.0).contains(&start)
                && (libc::PTHREAD_STACK_MIN..start).contains(&size)
                && (DESCRIPTOR_BYTES..16 * PAGE).contains(&above)
                && guard < self.0 - start
                && guard.is_multiple_of(PAGE);
            plausible.then(|| start + guard..top)
        };
        stack_at(INDEX.load(Ordering::Relaxed)).or_else(|| {
            (0..DESCRIPTOR_BYTES / WORD - 2).rev().find_map(|index| {
                stack_at(index).inspect(|_| INDEX.store(index, Ordering::Relaxed))
            })
        })
    }

    /// The thread's own stack from `address` up, if that is where `address` is.
    pub fn stack_above(self, address: usize) -> Option<Range<usize>> {
        match self.created_stack() {
            Some(stack) => stack.contains(&address).then_some(address..stack.end),
            // The kernel keeps a gap below the main stack, so no other mapping joins up with it.
            None => Some(address..main_stack_top()).filter(|stack| is_mapped(stack.clone())),
        }
    }

    /// All of the thread's own stack, for when it runs on another and its depth is unknown.
    pub fn whole_stack(self) -> Range<usize> {
        self.created_stack().unwrap_or_else(|| {
            let top = main_stack_top();
            let steps = (PAGE.ilog2()..40).rev().map(|power| 1 << power);
            let lowest = steps.fold(top & !(PAGE - 1), |low, step| {
                let lower = low.saturating_sub(step);
                if is_mapped(lower..top) { lower } else { low }
            });
            lowest..top
        })
    }

    /// The descriptor, and the thread-locals that lie at a fixed distance below it.
    pub fn static_locals(self) -> Range<usize> {
        // The reported size includes the descriptor's, so the start may overshoot a little.
        let start = self.0
            - STATIC_TLS_BYTES
                .load(Ordering::Relaxed)
                .saturating_sub(DESCRIPTOR_BYTES);
        let start = if is_mapped(start..self.0) {
            start
        } else {
            start.next_multiple_of(PAGE)
        };
        start..self.0 + DESCRIPTOR_BYTES
    }

    /// The values of the thread's keys beyond the first 32, which are in blocks from `malloc`.
    pub fn key_blocks(self) -> impl Iterator<Item = Range<usize>> {
        const BLOCKS: usize = 32;
        const BLOCK_BYTES: usize = 32 * 2 * WORD;
        static INDEX: AtomicUsize = AtomicUsize::new(0);
        // The table of blocks comes just after the first block, and starts with its address.
        let is_table = |&index: &usize| self.word(index) == self.0 + index * WORD - BLOCK_BYTES;
        let table = Some(INDEX.load(Ordering::Relaxed))
            .filter(is_table)
            .or_else(|| {
                (BLOCK_BYTES / WORD..DESCRIPTOR_BYTES / WORD - BLOCKS)
                    .find(is_table)
                    .inspect(|&index| INDEX.store(index, Ordering::Relaxed))
            });
        (table
            .into_iter()
            .flat_map(|table| table + 1..table + BLOCKS))
        .map(move |index| self.word(index))
        .map(|start| start..start + BLOCK_BYTES)
        // A thread that is ending frees each block before it forgets it.
        .filter(|block| block.start != 0 && is_mapped(block.clone()))
    }

    /// The thread's block of a module's thread-locals, if the thread has used it and it is not
    /// part of [`Self::static_locals`]: a library loaded later gets its block from `malloc`.
    pub fn dynamic_locals(self, block: LocalsBlock) -> Option<Range<usize>> {
        // The descriptor's second word points into a vector of two-word entries, indexed by module;
        // entry 0 holds its generation, and the one before that its length.
        const ENTRY: usize = 2 * WORD;
        let vector = self.word(1);
        // SAFETY: that is the layout of the thread's vector.
        let start = unsafe {
            (block.number <= load_word(vector - ENTRY) && block.generation <= load_word(vector))
                .then(|| load_word(vector + block.number * ENTRY))
        }?;
        let is_static = self.0.wrapping_sub(start) <= STATIC_TLS_BYTES.load(Ordering::Relaxed);
        // An unused entry is all ones, and the thread may have been stopped while it changed one.
        Some(start..start.checked_add(block.size)?)
            .filter(|block| !is_static && is_mapped(block.clone()))
    }
}

/// Whether glibc made `mapping` for a thread. It keeps such a stack for reuse when the thread has ended.
///
/// # Safety
/// Each page of the mapping for which `is_touched` holds is readable.
pub unsafe fn is_created_stack(
    mapping: &Range<usize>,
    is_touched: impl FnOnce(usize) -> bool,
) -> bool {
    const ALIGNMENT: usize = 64;
    let top_page = mapping.end - PAGE;
    is_touched(top_page)
        && (top_page..=mapping.end - DESCRIPTOR_BYTES)
            .step_by(ALIGNMENT)
            .map(Descriptor)
            .any(|at| at.word(0) == at.0 && at.created_stack().as_ref() == Some(mapping))
}

/// The address above the main thread's first frame.
pub fn main_stack_top() -> usize {
    // SAFETY: the loader sets it once, before any of the program runs.
    unsafe { __libc_stack_end }
}

/// The calling thread's alternate signal stack, which may be empty.
pub fn alternate_stack() -> Range<usize> {
    let mut stack = libc::stack_t {
        ss_sp: std::ptr::null_mut(),
        ss_flags: 0,
        ss_size: 0,
    };
    // SAFETY: only reads the setting.
    unsafe { libc::sigaltstack(std::ptr::null(), &mut stack) };
    stack.ss_sp.addr()..stack.ss_sp.addr() + stack.ss_size
}

/// Runs `body` and puts `errno` back as it was.
pub fn preserving_errno<R>(body: impl FnOnce() -> R) -> R {
    let saved = super::errno();
    let result = body();
    // SAFETY: glibc returns the calling thread's own variable.
    unsafe { *libc::__errno_location() = saved };
    result
}

/// Has `hook` called when the calling thread exits, after the destructors of its Rust and C++
/// thread-locals. The main thread does not exit this way. Every call must pass the same hook.
pub fn at_exit(hook: unsafe extern "C" fn(*mut c_void)) {
    static KEY: OnceLock<Option<libc::pthread_key_t>> = OnceLock::new();
    let key = KEY.get_or_init(|| {
        let mut key = 0;
        // SAFETY: glibc fills in the key.
        (unsafe { libc::pthread_key_create(&mut key, Some(hook)) } == 0).then_some(key)
    });
    if let Some(key) = *key {
        // SAFETY: the key exists. Any value but null makes the hook run.
        unsafe { libc::pthread_setspecific(key, std::ptr::dangling()) };
    }
}

/// Starts a detached thread that takes none of the program's signals, and returns whether that
/// worked. It calls C's allocator and takes glibc's locks.
pub fn spawn<F: Fn() + Copy + Send + 'static>(name: &CStr, body: F) -> bool {
    const STACK_BYTES: usize = 512 << 10;
    extern "C" fn start<F: Fn()>(body: *mut c_void) -> *mut c_void {
        // SAFETY: `spawn` put it there, and it is never freed.
        (unsafe { &*body.cast::<F>() })();
        std::ptr::null_mut()
    }
    // SAFETY: the memory is written only if there is any, and then it fits.
    let Some(place) = (unsafe {
        libc::malloc(size_of::<F>())
            .cast::<MaybeUninit<F>>()
            .as_mut()
    }) else {
        return false;
    };
    let body: *mut F = place.write(body);
    let (mut all, mut before) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    let (mut attributes, mut thread) = (MaybeUninit::uninit(), 0);
    let stack = STACK_BYTES + STATIC_TLS_BYTES.load(Ordering::Relaxed);
    // SAFETY: each set is filled before it is read. The new thread inherits this mask.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, all.as_ptr(), before.as_mut_ptr());
    }
    // SAFETY: the attributes are initialised before use, and `start` takes this argument.
    let started = unsafe {
        libc::pthread_attr_init(attributes.as_mut_ptr());
        libc::pthread_attr_setstacksize(attributes.as_mut_ptr(), stack);
        libc::pthread_create(&mut thread, attributes.as_ptr(), start::<F>, body.cast()) == 0
    };
    // SAFETY: both were initialised above.
    unsafe {
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), std::ptr::null_mut());
    }
    if started {
        // SAFETY: the thread exists and has not been detached.
        unsafe {
            libc::pthread_setname_np(thread, name.as_ptr());
            libc::pthread_detach(thread);
        }
    }
    started
}

/// Keeps the calling thread from taking the processor of the thread that wakes it. Its share of the
/// time stays the same.
pub fn never_preempt() {
    let no_priority = libc::sched_param { sched_priority: 0 };
    // SAFETY: the parameter outlives the call.
    unsafe {
        if libc::sched_getscheduler(0) == libc::SCHED_OTHER {
            libc::sched_setscheduler(0, libc::SCHED_BATCH, &no_priority);
        }
    }
}
