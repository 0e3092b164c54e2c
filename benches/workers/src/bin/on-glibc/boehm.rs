//! The Boehm collector, used as a threaded C program would use it.

use std::alloc::Layout;
use std::ptr::NonNull;
use std::{process, slice};

use allocator_api2::alloc::{AllocError, Allocator};
use besom_bench_workers::heap::{Buffers, Handles, Heap};
use besom_bench_workers::pointers::{Pointers, Raw};
use besom_bench_workers::protocol::{Collector, Job, PEER_MISSING, Report};
use besom_bench_workers::{drive, run};

use crate::libgc::{self, InteriorPointers, Library};

/// From this size up, `gc.h` advises promising to keep a pointer to an object's start.
const LARGE_OBJECT: usize = 100_000;

pub fn run(job: &Job, interior_pointers: InteriorPointers) -> Report {
    let library = Library::start(interior_pointers).unwrap_or_else(|error| {
        eprintln!("the Boehm collector is not installed ({error}); on Debian, run `apt-get install libgc-dev`");
        process::exit(PEER_MISSING.into())
    });
    let heap = Boehm(Box::leak(Box::new(library)));
    let report = run!(
        job,
        [
            BinaryTrees,
            GcBench,
            MixedSizes,
            TreeTable,
            Ring,
            Server,
            StoringServer,
            Splay,
            Cache,
            Interpreter,
            ShortLived,
            PersistentTree
        ],
        |workload, meter| heap.0.registered(|| drive(heap, workload, meter))
    );
    let mut collections = libgc::collections();
    let collector = Some(Collector::of(collections.iter()));
    collections.retain(|_| job.watch_stalls);
    Report {
        collector,
        collections,
        ..report
    }
}

#[derive(Clone, Copy)]
struct Boehm(&'static Library);

impl Heap for Boehm {
    /// Boehm does not look into `malloc`'s memory, so the table is an object of its own.
    fn roots<'a, T>(self, len: usize) -> &'a mut [Option<T>] {
        let table = (self.0.malloc)(len * size_of::<Option<T>>()).cast::<Option<T>>();
        assert!(!table.is_null(), "out of memory");
        for index in 0..len {
            // SAFETY: the object has room for `len` slots.
            unsafe { table.add(index).write(None) };
        }
        // SAFETY: the slots are initialised, and the caller's stack keeps the object alive.
        unsafe { slice::from_raw_parts_mut(table, len) }
    }

    fn collect(self) {
        (self.0.gcollect)();
    }
}

impl Pointers for Boehm {
    type Pointer<T: 'static> = Raw<T>;

    #[inline]
    fn allocate<T: 'static>(self, value: T) -> Raw<T> {
        // SAFETY: the object fits, and workloads keep pointers only where Boehm looks for them.
        unsafe { Raw::new((self.0.malloc)(size_of::<T>()), value) }
    }
}

impl Handles for Boehm {
    type Handle<T: ?Sized + 'static> = Raw<T>;
    type Tables = Uncollectable;

    #[inline]
    fn handle<T: 'static>(self, value: T) -> Raw<T> {
        self.allocate(value)
    }

    #[inline]
    fn plain<T: 'static>(self, value: T) -> Raw<T> {
        // SAFETY: as in `allocate`, and the value holds no pointer.
        unsafe { Raw::new((self.0.malloc_atomic)(size_of::<T>()), value) }
    }

    #[inline]
    fn text(self, text: &str) -> Raw<str> {
        // SAFETY: as in `plain`.
        unsafe { Raw::copied((self.0.malloc_atomic)(text.len()), text) }
    }

    #[inline]
    fn slice<T: 'static>(self, len: usize, element: impl FnMut() -> T) -> Raw<[T]> {
        // SAFETY: as in `allocate`.
        unsafe { Raw::from_fn((self.0.malloc)(len * size_of::<T>()), len, element) }
    }

    fn tables(self) -> Uncollectable {
        Uncollectable(self.0)
    }
}

/// Memory that Boehm scans and the program frees, as with `traceable_allocator` in C++.
struct Uncollectable(&'static Library);

// SAFETY: a block is large and aligned enough, and lasts until it is freed.
unsafe impl Allocator for Uncollectable {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        assert!(layout.align() <= 16, "Boehm aligns to two words");
        let block = NonNull::new((self.0.malloc_uncollectable)(layout.size())).ok_or(AllocError)?;
        Ok(NonNull::slice_from_raw_parts(block, layout.size()))
    }

    unsafe fn deallocate(&self, block: NonNull<u8>, _layout: Layout) {
        // SAFETY: the caller got the block from `allocate`, and is done with it.
        unsafe { (self.0.free)(block.as_ptr()) };
    }
}

impl Buffers for Boehm {
    type Buffer = Raw<[u8]>;

    #[inline]
    fn buffer(self, len: usize, fill: u8) -> Raw<[u8]> {
        let memory = if len < LARGE_OBJECT {
            (self.0.malloc_atomic)(len)
        } else {
            (self.0.malloc_atomic_ignore_off_page)(len)
        };
        // SAFETY: as in `allocate`.
        unsafe { Raw::filled(memory, len, fill) }
    }

    fn bytes(buffer: &Raw<[u8]>) -> &[u8] {
        buffer
    }
}
