//! Raw `gc_alloc`, and an object kept alive by a pointer into its middle.
//!
//! This is how the runtime of a language would use Besom: it asks for memory, stores pointers
//! wherever it likes, and never frees or registers anything.

use std::ptr;

use besom::{gc_alloc, is_ptr};

const LENGTH: usize = 128;
const MIDDLE: usize = LENGTH / 2;

/// Fills a new array with `value_at` each index, and returns a pointer to its middle only.
#[inline(never)]
fn middle_of_array(value_at: fn(usize) -> usize) -> *const usize {
    let start = gc_alloc(LENGTH * size_of::<usize>()).cast::<usize>();
    assert!(!start.is_null(), "out of memory");
    for index in 0..LENGTH {
        // SAFETY: the object is aligned for words and has room for `LENGTH` of them.
        unsafe { start.add(index).write(value_at(index)) };
    }
    start.wrapping_add(MIDDLE)
}

fn main() {
    let cursor = middle_of_array(|index| index * index);

    // Had the squares been freed, these arrays of the same size would be written over them.
    besom::collect();
    for _ in 0..20_000 {
        middle_of_array(|_| 0);
    }
    besom::collect();

    let object = is_ptr(cursor.addr()).expect("the cursor keeps its array alive");
    let offset = cursor.addr() - object.start().addr();
    println!(
        "the cursor is {offset} bytes into an object of {}",
        object.size()
    );

    // SAFETY: the array is alive, and `MIDDLE` words lie on each side of the cursor.
    let [first, middle, last] = unsafe { [*cursor.sub(MIDDLE), *cursor, *cursor.add(MIDDLE - 1)] };
    println!("it still holds {first} ... {middle} ... {last}");

    let on_the_stack = is_ptr(ptr::from_ref(&offset).addr()).is_some();
    println!("a local variable is a collected object: {on_the_stack}");
}
