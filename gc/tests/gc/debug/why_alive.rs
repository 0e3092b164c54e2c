//! `why_alive`.

use std::cell::Cell;
use std::hint::black_box;
use std::sync::{Barrier, Mutex};
use std::thread;

use besom::{Gc, Root, WeakMap};

use crate::harness::Case;
use crate::support::{
    Chain, MANY, STALE, SYSTEM_HEAP_IS_A_ROOT, collect, leaving_no_trace, move_to_c, os,
    while_collecting,
};

pub fn cases() -> Vec<Case> {
    vec![
        case!(names_a_global_and_each_step),
        case!(names_a_global_and_each_step)
            .variant("checked")
            .env("BESOM_DEBUG", "1"),
        case!(names_the_thread_of_a_stack),
        case!(names_the_thread_of_a_thread_local),
        case!(names_a_root_and_an_added_range),
        case!(names_the_head_of_an_orphan),
        case!(names_the_due_destructors),
        case!(blames_the_caller_last),
        case!(an_objects_own_vec_is_no_orphan),
        case!(follows_entries_whose_keys_live),
        case!(garbage_has_no_chain),
        case!(free_memory_has_no_chain),
        case!(a_long_chain_is_shortened),
        case!(a_chain_keeps_nothing_alive),
        case!(works_while_others_collect),
    ]
}

fn why<T>(object: Gc<T>) -> String {
    let chain = besom::why_alive(Gc::as_ptr(&object).addr());
    black_box(object);
    chain.expect("the object is alive").to_string()
}

fn hide<T>(object: Gc<T>) -> usize {
    !Gc::as_ptr(&object).addr()
}

fn why_hidden(complement: usize) -> Option<String> {
    leaving_no_trace(|| besom::why_alive(!black_box(complement)).map(|chain| chain.to_string()))
}

/// Checks that all but a few of the hidden objects have an answer that `is_right`.
#[track_caller]
fn assert_most(hidden: &[usize], is_right: impl Fn(Option<&str>) -> bool) {
    assert_eq!(hidden.len(), MANY);
    let answers = hidden.iter().map(|&object| why_hidden(object));
    let wrong: Vec<_> = answers
        .filter(|answer| !is_right(answer.as_deref()))
        .collect();
    assert!(
        wrong.len() <= STALE,
        "{} answers like {:?}",
        wrong.len(),
        wrong[0]
    );
}

#[track_caller]
fn assert_root(chain: &str, root: &str) {
    assert!(chain.lines().next().unwrap().contains(root), "{chain}");
}

fn names_a_global_and_each_step() {
    type Holder = Gc<[Option<Gc<u64>>; 4]>;
    static REGISTRY: Mutex<Vec<Option<Holder>>> = Mutex::new(Vec::new());
    let object = Gc::new(7);
    let holder = Gc::new([None, None, None, Some(object)]);
    *REGISTRY.lock().unwrap() = vec![None, Some(holder)];
    let expected = format!(
        "  -> {:p}, an owned block of 16 bytes\n  +8 -> {:p}, an object of 32 bytes\n  \
         +24 -> {:p}, a pointer-free object of 16 bytes",
        REGISTRY.lock().unwrap().as_ptr(),
        Gc::as_ptr(&holder),
        Gc::as_ptr(&object)
    );
    let chain = why(object);
    assert!(chain.ends_with(&expected), "{chain}");
    let has_nm = cfg!(unix)
        && std::process::Command::new("nm")
            .arg("--version")
            .output()
            .is_ok();
    assert_root(&chain, if has_nm { "::REGISTRY" } else { "a global" });
}

/// The chain to an object that a thread called "keeper" has made and passed to `keep`.
fn chain_on_other_thread(keep: fn(Gc<u64>)) -> String {
    let (barrier, hidden) = (Barrier::new(2), Mutex::new(0));
    thread::scope(|scope| {
        let keeper = || {
            let object = Gc::new(7);
            keep(object);
            *hidden.lock().unwrap() = hide(object);
            barrier.wait();
            barrier.wait();
            black_box(object);
        };
        thread::Builder::new()
            .name("keeper".into())
            .spawn_scoped(scope, keeper)
            .unwrap();
        barrier.wait();
        let chain = why_hidden(*hidden.lock().unwrap());
        barrier.wait();
        chain.unwrap()
    })
}

fn names_the_thread_of_a_stack() {
    let chain = chain_on_other_thread(|_| {});
    assert_root(&chain, "the stack or registers of thread");
    assert_root(&chain, "\"keeper\", at");
}

fn names_the_thread_of_a_thread_local() {
    thread_local!(static KEPT: Cell<Option<Gc<u64>>> = const { Cell::new(None) });
    let chain = chain_on_other_thread(|object| KEPT.with(|kept| black_box(kept).set(Some(object))));
    if SYSTEM_HEAP_IS_A_ROOT {
        return assert_root(&chain, "the process heap");
    }
    assert_root(&chain, "a thread-local of thread");
    assert_root(&chain, "\"keeper\"");
}

fn names_a_root_and_an_added_range() {
    let root = Root::new(Gc::new(1u64));
    assert_root(&why(Root::get(&root)), "a Root or an added range");

    let (object, words) = (Gc::new([2u64; 20]), os::map_words(4));
    words[2] = Gc::as_ptr(&object).addr();
    // SAFETY: the words are never unmapped.
    let _range = unsafe { besom::add_roots(words.as_ptr().cast(), size_of_val(words)) };
    assert_root(&why(object), &format!("added range, at {:p}", &words[2]));
    // One past the end keeps it too.
    words[2] += 160;
    assert_root(
        &why(object),
        &format!("added range, at {:p}", black_box(&words[2])),
    );
}

fn names_the_head_of_an_orphan() {
    let leak = |number| {
        let object = Gc::new(number);
        move_to_c(Box::new((Box::new(object), [0usize; 5])));
        hide(object)
    };
    let hidden: Vec<_> = leaving_no_trace(|| (0..MANY).map(leak).collect());
    assert_most(&hidden, |chain| {
        let lines: Vec<_> = chain.unwrap().lines().collect();
        lines.len() == 4 && lines[0].starts_with("an orphan") && lines[1].ends_with("48 bytes")
    });
}

fn names_the_due_destructors() {
    let _guard = besom::defer_destructors();
    let make = |number| hide(Gc::new(vec![Gc::new(number)])[0]);
    let hidden: Vec<_> = leaving_no_trace(|| (0..MANY).map(make).collect());
    assert_most(&hidden, |chain| chain.is_none());
    collect();
    assert_most(&hidden, |chain| {
        chain.unwrap().contains("destructors have yet to run")
    });
}

fn blames_the_caller_last() {
    let object = Gc::new([0u64; 40]);
    let chain = why(object);
    assert_root(&chain, "(the caller)");
    assert_eq!(chain.lines().count(), 2, "{chain}");

    let holder = black_box(vec![object]);
    let chain = why(object);
    assert_root(&chain, "(the caller)");
    assert!(
        chain.contains(&format!("{:p}, an owned block", holder.as_ptr())),
        "{chain}"
    );
}

fn an_objects_own_vec_is_no_orphan() {
    struct Knot(Mutex<Vec<Gc<Knot>>>);
    let knot = Gc::new(Knot(Mutex::default()));
    leaving_no_trace(|| knot.0.lock().unwrap().push(knot));
    assert_root(&why(knot), "(the caller)");
}

fn follows_entries_whose_keys_live() {
    static MAP: Mutex<Option<WeakMap<usize, usize>>> = Mutex::new(None);
    // Each value is the next key, so most entries are reached before their keys.
    let link_up = |first: Gc<usize>| {
        let mut map = MAP.lock().unwrap();
        let (map, mut key) = (map.get_or_insert_default(), first);
        let next = |number| {
            let value = Gc::new(number);
            map.insert(std::mem::replace(&mut key, value), value);
            hide(value)
        };
        (0..MANY).map(next).collect::<Vec<_>>()
    };
    let first = Gc::new(0);
    let hidden = leaving_no_trace(|| link_up(first));
    let chain = why_hidden(hidden[MANY / 2]).unwrap();
    assert!(
        chain.contains(&format!("whose key {:#x} is alive", !hidden[MANY / 2 - 1])),
        "{chain}"
    );
    black_box(first);

    let lose_key = |number| {
        let value = Gc::new(number);
        MAP.lock()
            .unwrap()
            .as_mut()
            .unwrap()
            .insert(Gc::new(number), value);
        hide(value)
    };
    let hidden: Vec<_> = leaving_no_trace(|| (0..MANY).map(lose_key).collect());
    assert_most(&hidden, |chain| chain.is_none());
}

fn garbage_has_no_chain() {
    let (hidden, weaks): (Vec<_>, Vec<_>) = leaving_no_trace(|| {
        (0..MANY)
            .map(Gc::new)
            .map(|object| (hide(object), Gc::downgrade(&object)))
            .unzip()
    });
    assert_most(&hidden, |chain| chain.is_none());
    black_box(weaks);
}

fn free_memory_has_no_chain() {
    let local = 0;
    let unused_cell = besom::gc_alloc(16).addr() + 16;
    let block = black_box(Box::new([0usize; 100]));
    let freed_box = block.as_ptr().addr();
    drop(block);
    for address in [
        freed_box,
        unused_cell,
        0,
        1,
        usize::MAX,
        (&raw const local).addr(),
    ] {
        assert!(
            besom::why_alive(black_box(address)).is_none(),
            "{address:#x}"
        );
        black_box(address);
    }
}

fn a_long_chain_is_shortened() {
    struct Link(#[expect(dead_code)] Option<Gc<Link>>);
    let last = Gc::new(Link(None));
    let _first = Root::new((1..100_000).fold(last, |next, _| Gc::new(Link(Some(next)))));
    let chain = why(last);
    assert!(chain.contains("\n  ... 99984 more ...\n"), "{chain}");
    assert_eq!(chain.matches("+0 -> ").count(), 15, "{chain}");
    assert!(
        chain.ends_with(&format!("{:p}, an object of 16 bytes", Gc::as_ptr(&last))),
        "{chain}"
    );
}

fn a_chain_keeps_nothing_alive() {
    let explain = |number: usize| {
        let root = Root::new(Gc::new(number));
        let object = Root::get(&root);
        (
            hide(object),
            besom::why_alive(Gc::as_ptr(&object).addr()).unwrap(),
        )
    };
    let (hidden, chains): (Vec<_>, Vec<_>) = leaving_no_trace(|| (0..MANY).map(explain).unzip());
    assert_most(&hidden, |chain| chain.is_none());
    black_box(chains);
}

fn works_while_others_collect() {
    let (root, list) = (Root::new(Gc::new(Gc::new(7u64))), Chain::new(10_000));
    while_collecting(|| (0..100).for_each(|_| assert_root(&why(*root), "a Root")));
    list.check(10_000);
}
