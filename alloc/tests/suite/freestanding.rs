//! Compiled by itself. With `std` among its dependencies the panic handler would be a duplicate,
//! and with `alloc` it would lack a global allocator.
#![no_std]

use besom_alloc::{Allocator, Heap, Pool};

#[unsafe(no_mangle)]
extern "C" fn can_allocate() -> bool {
    let mut memory = [core::mem::MaybeUninit::uninit(); 4096];
    Heap::new(Pool::new(&mut memory)).malloc(100).is_some()
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
