//! How a Rust value is laid out in a cell.
//!
//! ```text
//! no drop glue        | value |
//! drop glue           | header | padding | value |
//! drop glue, unsized  | header | padding | value | ... | *mut T |
//! ```

use std::alloc::Layout;
use std::any::TypeId;
use std::error::Error;
use std::fmt;
use std::mem::needs_drop;
use std::ops::Range;
use std::ptr::{self, NonNull};

use crate::collector::pieces;
use crate::heap::{Kind, granted_size};
use crate::local::{Destructor, Dropping, Header};
use crate::mutator;
use crate::platform::arch::{self, WORD};
use crate::platform::memory::at;
use crate::runtime;

/// The heap had no room for an object, even after a collection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OutOfMemory;

impl fmt::Display for OutOfMemory {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("out of memory")?;
        crate::control::heap_limit().map_or(Ok(()), |limit| {
            write!(formatter, ": the heap limit is {limit} bytes")
        })
    }
}

impl Error for OutOfMemory {}

/// Unwraps the result of an allocation, or panics with the cause.
#[inline(always)]
#[track_caller]
pub fn or_panic<T>(result: Result<T, OutOfMemory>) -> T {
    #[cold]
    #[track_caller]
    fn fail() -> ! {
        panic!("{OutOfMemory}")
    }
    match result {
        Ok(value) => value,
        Err(_) => fail(),
    }
}

/// Whether a `T` is known not to hold a handle.
#[inline(always)]
pub fn is_pointer_free<T: 'static>() -> bool {
    is_pointer_free_by_id::<T>(TypeId::of::<T>)
}

/// The same for a type that may borrow, given a way to get its ID.
#[inline(always)]
pub fn is_pointer_free_by_id<T>(id: impl FnOnce() -> TypeId) -> bool {
    // Unoptimised, the search is not free, so most types are told by their layout.
    if align_of::<T>() < WORD || size_of::<T>() != align_of::<T>() {
        return align_of::<T>() < WORD;
    }
    let numbers = [
        TypeId::of::<u64>(),
        TypeId::of::<i64>(),
        TypeId::of::<f64>(),
        TypeId::of::<usize>(),
        TypeId::of::<isize>(),
        TypeId::of::<u128>(),
        TypeId::of::<i128>(),
    ];
    numbers.contains(&id())
}

/// How far into its cell a value with a header lies.
#[inline(always)]
pub const fn value_offset(align: usize) -> usize {
    if align > size_of::<Header>() {
        align
    } else {
        size_of::<Header>()
    }
}

/// Allocates a cell for a value of `layout` and `trailer` bytes more. Returns the cell, and where
/// the value goes.
#[inline(always)]
#[track_caller]
fn allocate<T: ?Sized>(
    layout: Layout,
    pointer_free: bool,
    trailer: usize,
) -> Result<(Range<usize>, usize), OutOfMemory> {
    if !cfg!(feature = "global-allocator") {
        panic!(
            "a Gc needs besom's feature \"global-allocator\": without it, handles in a Box or Vec would not be seen"
        );
    }
    pieces::HANDLE_MADE.set();
    let (kind, offset) = match (needs_drop::<T>(), pointer_free) {
        (true, _) => (Kind::Droppable, value_offset(layout.align())),
        (false, true) => (Kind::Atomic, 0),
        (false, false) => (Kind::Scanned, 0),
    };
    // Even a value of no size must lie inside its cell, or its handle would keep the next one.
    let size = offset + layout.size().max(1).next_multiple_of(WORD) + trailer;
    let whole = Layout::from_size_align(size, layout.align()).map_err(|_| OutOfMemory)?;
    let start = mutator::allocate_as::<T>(kind, whole)
        .ok_or(OutOfMemory)?
        .get();
    Ok((start..start + granted_size(whole), start + offset))
}

/// Who may drop a `T`. If `shared`, any thread may.
#[inline(always)]
#[cfg_attr(
    not(feature = "drop-anywhere"),
    expect(clippy::extra_unused_type_parameters)
)]
fn dropping<T: ?Sized + 'static>(shared: bool) -> Dropping {
    // Without the feature the probe must not even be compiled: deep types would need a higher limit.
    #[cfg(feature = "drop-anywhere")]
    let anywhere = crate::probe::is_send::<T>;
    #[cfg(not(feature = "drop-anywhere"))]
    let anywhere = || false;
    match shared {
        true => Dropping::Anyone,
        false if anywhere() => Dropping::MakerOrDropper,
        false => Dropping::Maker,
    }
}

/// Moves `value` into a new object. If `shared`, any thread may drop it.
///
/// # Safety
/// If `shared`, `T` is `Send`.
#[inline(always)]
#[track_caller]
pub unsafe fn create<T: 'static>(value: T, shared: bool) -> Result<NonNull<T>, OutOfMemory> {
    let place = reserve::<T>()?;
    // SAFETY: the place is new, and the caller's promise is the same.
    unsafe { fill(place, value, shared) };
    Ok(place)
}

/// Allocates an object for a `T`, and returns where the value goes. Until [`fill`], it has no
/// destructor.
#[inline(always)]
#[track_caller]
pub fn reserve<T: 'static>() -> Result<NonNull<T>, OutOfMemory> {
    let (_, place) = allocate::<T>(Layout::new::<T>(), is_pointer_free::<T>(), 0)?;
    // SAFETY: objects are not at address 0.
    Ok(unsafe { NonNull::new_unchecked(at(place)) })
}

/// Gives an object its value. If `shared`, any thread may drop it.
///
/// # Safety
/// This thread got `place` from [`reserve`], and has not filled it. If `shared`, `T` is `Send`.
#[inline(always)]
pub unsafe fn fill<T: 'static>(place: NonNull<T>, value: T, shared: bool) {
    unsafe fn destroy<T>(start: usize) {
        let place = start + value_offset(align_of::<T>());
        // SAFETY: `fill` put a `T` there, and a destructor is called once.
        unsafe { at::<T>(place).drop_in_place() }
    }
    // SAFETY: the cell is laid out for a `T`, and has none yet.
    unsafe {
        place.write(value);
        if needs_drop::<T>() {
            Header::of(place.addr().get() - value_offset(align_of::<T>()))
                .arm(destroy::<T> as Destructor, dropping::<T>(shared));
        }
    }
}

/// Moves a value of any size into a new object, by copying its bytes.
///
/// # Safety
/// If this succeeds, the caller does not drop or use `*value` again, unless that is `Copy`. If
/// `pointer_free`, the value holds no handle.
#[track_caller]
pub unsafe fn create_unsized<T: ?Sized + 'static>(
    value: *const T,
    pointer_free: bool,
) -> Result<NonNull<T>, OutOfMemory> {
    /// The length or vtable is kept, as part of a pointer, at the end of the cell.
    fn trailer<T: ?Sized>(cell: &Range<usize>) -> *mut *mut T {
        at(cell.end - size_of::<*mut T>())
    }
    unsafe fn destroy<T: ?Sized>(start: usize) {
        let block = runtime::get().heap.block_at(start);
        let end = start + block.expect("a due object is in the heap").cell_size;
        // SAFETY: `create_unsized` put a pointer to the value there, and a destructor is called once.
        unsafe { trailer::<T>(&(start..end)).read().drop_in_place() }
    }
    // SAFETY: the caller has a valid value.
    let layout = Layout::for_value(unsafe { &*value });
    let trailer_size = if needs_drop::<T>() {
        size_of::<*mut T>()
    } else {
        0
    };
    let pointer_free = pointer_free || layout.align() < WORD;
    let (cell, place) = allocate::<T>(layout, pointer_free, trailer_size)?;
    let moved = arch::with_exposed_address(value, place).cast_mut();
    // SAFETY: the cell is new, and laid out for this value and its trailer.
    unsafe {
        ptr::copy_nonoverlapping(value.cast::<u8>(), at(place), layout.size());
        if needs_drop::<T>() {
            trailer::<T>(&cell).write(moved);
            Header::of(cell.start).arm(destroy::<T> as Destructor, dropping::<T>(false));
        }
        Ok(NonNull::new_unchecked(moved))
    }
}
