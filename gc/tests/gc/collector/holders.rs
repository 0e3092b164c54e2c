//! An object lives while its only handle is in an ordinary Rust value, and dies when that is gone.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::hint::black_box;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::task::{Context, Poll, Waker};
use std::thread::{self, LocalKey};

use besom::{Gc, Root};

use crate::harness::Case;
use crate::support::{
    Canary, MANY, assert_canaries_die, assert_canaries_live, leaving_no_trace, move_to_c,
    take_from_c,
};

pub fn cases() -> Vec<Case> {
    vec![
        case!(vec),
        case!(vec_that_grows),
        case!(vec_deque),
        case!(hash_map),
        case!(btree_map),
        case!(boxed_closure),
        case!(rc),
        case!(arc_mutex),
        case!(channel),
        case!(bounded_channel),
        case!(suspended_future),
        case!(vec_in_an_object),
        case!(slice_object),
        case!(box_in_c_memory),
        case!(nested_boxes_in_c_memory),
        case!(rc_cycle_in_c_memory),
        case!(root_in_c_memory),
        case!(static_variable),
        case!(leaked_box),
        case!(const_thread_local),
        case!(lazy_thread_local),
        case!(const_thread_local_of_another_thread),
        case!(lazy_thread_local_of_another_thread),
    ]
}

type Handle = Gc<Canary>;

fn check<Holder>(hold: impl Fn(Handle) -> Holder, release: impl Fn(Holder) -> Handle) {
    let holders: Vec<_> = leaving_no_trace(|| (0..MANY).map(|_| hold(Canary::shared())).collect());
    assert_canaries_live();
    leaving_no_trace(|| {
        holders
            .into_iter()
            .for_each(|holder| release(holder).check())
    });
    assert_canaries_die();
}

fn vec() {
    check(|handle| vec![handle], |vec| vec[0]);
}

fn vec_that_grows() {
    let hold = |handle| {
        let mut vec = vec![Some(handle)];
        (0..1000).for_each(|_| vec.push(None));
        vec
    };
    check(hold, |vec| vec[0].unwrap());
}

fn vec_deque() {
    check(|handle| VecDeque::from([handle]), |deque| deque[0]);
}

fn hash_map() {
    check(|handle| HashMap::from([(1u8, handle)]), |map| map[&1]);
}

fn btree_map() {
    check(|handle| BTreeMap::from([(1u8, handle)]), |map| map[&1]);
}

fn boxed_closure() {
    check(
        |handle| -> Box<dyn Fn() -> Handle> { Box::new(move || handle) },
        |closure| closure(),
    );
}

fn rc() {
    check(Rc::new, |rc| *rc);
}

fn arc_mutex() {
    check(
        |handle| Arc::new(Mutex::new(handle)),
        |arc| *arc.lock().unwrap(),
    );
}

fn channel() {
    let hold = |handle| {
        let (sender, receiver) = mpsc::channel();
        sender.send(handle).unwrap();
        receiver
    };
    check(hold, |receiver| receiver.recv().unwrap());
}

fn bounded_channel() {
    let hold = |handle| {
        let (sender, receiver) = mpsc::sync_channel(4);
        sender.send(handle).unwrap();
        receiver
    };
    check(hold, |receiver| receiver.recv().unwrap());
}

fn suspended_future() {
    type Task = Pin<Box<dyn Future<Output = Handle>>>;
    fn poll(task: &mut Task) -> Poll<Handle> {
        task.as_mut().poll(&mut Context::from_waker(Waker::noop()))
    }
    let hold = |handle| {
        let mut steps = [Poll::Pending, Poll::Ready(())].into_iter();
        let mut task: Task = Box::pin(async move {
            std::future::poll_fn(|_| steps.next().unwrap()).await;
            handle
        });
        assert!(poll(&mut task).is_pending());
        task
    };
    check(hold, |mut task| match poll(&mut task) {
        Poll::Ready(handle) => handle,
        Poll::Pending => panic!("the task yields only once"),
    });
}

fn vec_in_an_object() {
    check(
        |handle| Gc::new(vec![Box::new(handle)]),
        |object| *object[0],
    );
}

fn slice_object() {
    check(
        |handle| Gc::<[Handle]>::from(vec![handle]),
        |slice| slice[0],
    );
}

fn check_in_c<Holder>(hold: impl Fn(Handle) -> Holder, release: impl Fn(Holder) -> Handle) {
    // SAFETY: `check` releases each holder once.
    check(
        |handle| move_to_c(hold(handle)),
        |place| release(unsafe { take_from_c(place) }),
    );
}

fn box_in_c_memory() {
    check_in_c(Box::new, |boxed| *boxed);
}

fn nested_boxes_in_c_memory() {
    check_in_c(
        |handle| Box::new(vec![Gc::new(vec![handle])]),
        |boxed| boxed[0][0],
    );
}

fn rc_cycle_in_c_memory() {
    struct Ring(Handle, Cell<Option<Rc<Ring>>>);
    let hold = |handle| {
        let ring = Rc::new(Ring(handle, Cell::new(None)));
        ring.1.set(Some(ring.clone()));
        ring
    };
    check_in_c(hold, |ring| ring.1.take().unwrap().0);
}

fn root_in_c_memory() {
    check_in_c(Root::new, |root| Root::get(&root));
}

fn static_variable() {
    static HANDLES: [OnceLock<Handle>; MANY] = [const { OnceLock::new() }; MANY];
    leaving_no_trace(|| {
        HANDLES
            .iter()
            .for_each(|slot| slot.get_or_init(Canary::shared).check())
    });
    assert_canaries_live();
    HANDLES.iter().for_each(|slot| slot.get().unwrap().check());
}

fn leaked_box() {
    let leak = |_| !(&raw const *Box::leak(Box::new(Canary::shared()))).expose_provenance();
    let complements: Vec<_> = leaving_no_trace(|| (0..MANY).map(leak).collect());
    assert_canaries_live();
    for complement in black_box(complements) {
        // SAFETY: the box was leaked.
        unsafe { *std::ptr::with_exposed_provenance::<Handle>(!complement) }.check();
    }
}

type Local = RefCell<[Option<Handle>; MANY]>;

thread_local! {
    static CONST: Local = const { RefCell::new([None; MANY]) };
    static LAZY: Local = RefCell::new(std::array::from_fn(|_| None));
}

/// Checks a thread-local of the caller, both when it collects and when another thread does.
fn check_local(local: &'static LocalKey<Local>) {
    leaving_no_trace(|| local.with_borrow_mut(|slots| slots.fill_with(|| Some(Canary::shared()))));
    assert_canaries_live();
    thread::spawn(assert_canaries_live).join().unwrap();
    leaving_no_trace(|| {
        local.with_borrow_mut(|slots| {
            slots
                .iter_mut()
                .for_each(|slot| slot.take().unwrap().check())
        })
    });
    assert_canaries_die();
}

fn const_thread_local() {
    check_local(&CONST);
}

fn lazy_thread_local() {
    check_local(&LAZY);
}

fn const_thread_local_of_another_thread() {
    thread::spawn(const_thread_local).join().unwrap();
}

fn lazy_thread_local_of_another_thread() {
    thread::spawn(lazy_thread_local).join().unwrap();
}
