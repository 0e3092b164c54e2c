//! Where in the address space the heap lies.
//!
//! On a stack, 32 bits may be the low half of a handle. So the heap starts where few other things
//! have their low halves: above positive integers, text and positive floats, and below negative floats
//! and small negative integers.

use super::class::GRAIN;
use crate::platform::arch::{WORD, load_word};
use crate::platform::memory::{HUGE_PAGE, Reservation};
use crate::platform::page;
use crate::platform::roots::Descriptor;

/// The addresses that share a high half.
pub const WINDOW: usize = 1 << 32;
/// How far apart the places are that are tried, and how much room is left around other things.
const STEP: u32 = 16 << 20;
/// The first place, a little past `i32::MIN`.
const FIRST: u32 = 0x8100_0000;
/// Where everyday negative floats begin.
const FLOATS: u32 = (-0.01f32).to_bits();

/// A heap that is smaller than this is short of address space, and takes what it is given.
pub const AMPLE: usize = 16 << 30;
/// What to add to a heap's size if that is a power of two. Its tables come after it, and pointers to
/// them should not have the low halves of its first objects.
pub const STAGGER: usize = WINDOW / 2;

/// Reserves `bytes`, of which the heap will take the first `heap_bytes`.
pub fn reserve(bytes: usize, heap_bytes: usize) -> Option<Reservation> {
    if heap_bytes < AMPLE {
        return Reservation::new(bytes);
    }
    let mut reservation = Reservation::new(bytes + 2 * WINDOW + 2 * HUGE_PAGE)?;
    let start = reservation.skip(0, HUGE_PAGE).start;
    // Stacks are full of pointers to this stack, to the program's code, and to the libraries and the
    // other threads' stacks, which are mapped on either side of the reservation.
    let (frame, code) = ((&raw const start).addr(), reserve as fn(_, _) -> _ as usize);
    let regions = [frame, code, start, start + bytes].map(|address| address as u32);
    let low_half = quietest_start(regions.into_iter().chain(lasting_halves(frame)));
    // Nothing else is to share the heap's high half, or pointers to it would look like pieces.
    let heap_start = start.next_multiple_of(WINDOW) + low_half as usize;
    // The first address lingers on stacks, and if too round it would look like the top of another.
    let heap_start = heap_start + HUGE_PAGE;
    // The reservation keeps the page before the heap for itself.
    reservation.skip(heap_start - page::size() - start, 1);
    Some(reservation)
}

/// What could pass for a low half in the frames above `frame`. The first of them last as long as the
/// program, and hold random numbers such as the stack protector's.
fn lasting_halves(frame: usize) -> impl Iterator<Item = u32> {
    let stack = Descriptor::current().stack_above(frame).unwrap_or(0..0);
    // SAFETY: these are words of the calling thread's stack.
    let words =
        (stack.start / WORD..stack.end / WORD).map(|index| unsafe { load_word(index * WORD) });
    let halves = words.flat_map(|word| [word as u32, (word >> 32) as u32]);
    halves.filter(|&half| half as usize % GRAIN <= 1)
}

/// The low half from which the heap can grow furthest before it meets one of `others`, or floats.
fn quietest_start(others: impl Iterator<Item = u32>) -> u32 {
    let mut is_taken = [false; WINDOW / STEP as usize];
    others.for_each(|other| is_taken[(other / STEP) as usize] = true);
    let room = |&start: &u32| {
        let steps = (start - STEP) / STEP..FLOATS / STEP;
        steps.take_while(|&step| !is_taken[step as usize]).count()
    };
    let starts = (FIRST..FLOATS).step_by(STEP as usize);
    starts.max_by_key(room).unwrap_or(FIRST)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_heap_starts_in_the_widest_gap() {
        let start = |others: &[u32]| quietest_start(others.iter().copied());
        assert_eq!(start(&[0, 1 << 30, 3 << 30, u32::MAX]), FIRST);
        assert_eq!(start(&[0x8880_0000]), 0x8a00_0000);
        assert_eq!(start(&[0x8080_0000, 0xb000_0000]), 0x8200_0000);
    }
}
