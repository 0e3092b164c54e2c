//! Commits a memory error on request, to show what `BESOM_DEBUG=1` says about it.
//!
//! ```sh
//! BESOM_DEBUG=1 cargo run -p besom-examples --bin memory_errors double-free
//! ```
//!
//! Every `unsafe` block here is wrong on purpose, and `black_box` keeps the optimiser from noticing.
#![expect(clippy::undocumented_unsafe_blocks, reason = "none of them is safe")]

use std::alloc::{self, Layout};
use std::cell::RefCell;
use std::hint::black_box;
use std::process::ExitCode;
use std::rc::Rc;
use std::sync::Mutex;

use besom::Gc;

type Scores = [u64; 3];

const MISTAKES: [(&str, fn()); 12] = [
    ("double-free", double_free),
    ("bad-pointer", bad_pointer),
    ("wrong-layout", wrong_layout),
    ("overflow", overflow),
    ("underflow", underflow),
    ("damaged-header", damaged_header),
    ("write-after-free", write_after_free),
    ("read-after-free", read_after_free),
    ("read-uninitialised", read_uninitialised),
    ("hidden-pointer", hidden_pointer),
    ("leak", leak),
    ("forgotten-cache", forgotten_cache),
];

#[inline(never)]
fn new_scores() -> *mut u64 {
    black_box(Box::into_raw(Box::<Scores>::new([1, 2, 3])).cast())
}

#[inline(never)]
unsafe fn free_scores(scores: *mut u64) {
    drop(unsafe { Box::from_raw(black_box(scores).cast::<Scores>()) });
}

fn double_free() {
    let scores = new_scores();
    unsafe { free_scores(scores) };
    unsafe { free_scores(scores) };
}

fn bad_pointer() {
    unsafe { free_scores(new_scores().add(1)) };
}

fn wrong_layout() {
    drop(unsafe { Box::from_raw(new_scores()) });
}

fn write_at(index: isize) {
    let scores = new_scores();
    unsafe { scores.offset(index).write(4) };
    unsafe { free_scores(scores) };
}

fn overflow() {
    write_at(3);
}

fn underflow() {
    write_at(-1);
}

fn damaged_header() {
    write_at(-4);
}

fn write_after_free() {
    let scores = new_scores();
    unsafe { free_scores(scores) };
    unsafe { scores.add(1).write(4) };
}

fn read_after_free() {
    let scores = new_scores();
    unsafe { free_scores(scores) };
    println!("read {:#x}", unsafe { scores.read() });
}

fn read_uninitialised() {
    let scores = black_box(unsafe { alloc::alloc(Layout::new::<Scores>()) }).cast::<u64>();
    println!("read {:#x}", unsafe { scores.read() });
    unsafe { free_scores(scores) };
}

/// The collector cannot see a pointer that is encoded, so it frees the object.
fn hidden_pointer() {
    let hide = |_| !Gc::as_ptr(&Gc::<Scores>::new([1, 2, 3])).expose_provenance();
    let hidden: Vec<usize> = black_box((0..100).map(hide).collect());
    besom::collect();
    let scores = std::ptr::with_exposed_provenance::<u64>(!hidden[50]);
    println!("read {:#x}", unsafe { scores.read() });
}

/// Cycles of `Rc`, unlike those of `Gc`, are never freed.
fn leak() {
    struct Ring(RefCell<Option<Rc<Ring>>>);
    for _ in 0..100 {
        let ring = Rc::new(Ring(RefCell::new(None)));
        black_box(&ring).0.replace(Some(ring.clone()));
    }
}

/// Not an error to the checks, but the commonest way to run out of memory.
fn forgotten_cache() {
    struct Page {
        _title: String,
        image: Gc<[u8]>,
    }
    static CACHE: Mutex<Vec<Gc<Page>>> = Mutex::new(Vec::new());

    let page = Gc::new(Page {
        _title: "Brooms".into(),
        image: vec![0; 1 << 20].into(),
    });
    CACHE.lock().unwrap().push(page);
    if let Some(chain) = besom::why_alive(Gc::as_ptr(&page.image).addr()) {
        println!("{chain}");
    }
}

fn main() -> ExitCode {
    let request = std::env::args_os().nth(1);
    match MISTAKES
        .iter()
        .find(|(name, _)| request.as_ref().is_some_and(|request| request == name))
    {
        Some((_, commit)) => commit(),
        None => {
            let usage = format!(
                "usage: BESOM_DEBUG=1 memory_errors MISTAKE\nwhere MISTAKE is one of:\n  {}",
                MISTAKES.map(|(name, _)| name).join("\n  ")
            );
            if let Some(request) = request {
                eprintln!("no mistake is called {request:?}\n{usage}");
                return ExitCode::from(2);
            }
            println!("{usage}");
        }
    }
    ExitCode::SUCCESS
}
