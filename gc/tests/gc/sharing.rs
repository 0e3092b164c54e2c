//! Objects that outlive their threads.

use std::thread;

use besom::Gc;

use crate::harness::Case;
use crate::support::{Canary, MANY, assert_canaries_die, assert_canaries_live, leaving_no_trace};

pub fn cases() -> Vec<Case> {
    vec![
        case!(every_way_of_making_has_a_shared_form),
        case!(shared_after_its_thread_has_ended),
    ]
}

/// What `make` gives, on a thread that then ends.
fn from_a_worker<T: Send + 'static>(make: fn() -> T) -> Vec<T> {
    let work = move || (0..MANY).map(|_| make()).collect();
    leaving_no_trace(|| thread::spawn(work).join().unwrap())
}

fn every_way_of_making_has_a_shared_form() {
    type Shareable = dyn Send + Sync;
    let objects = from_a_worker(|| {
        let boxed: Box<Shareable> = Box::new(Canary::new());
        (
            Gc::try_new_shared(Canary::new()).unwrap(),
            Gc::try_new(Canary::new()).map(Gc::share).unwrap(),
            Gc::share(Gc::share(Gc::new_cyclic(|_| Canary::new()))),
            Gc::<[Canary]>::share(vec![Canary::new()].into()),
            Gc::<[Canary]>::share((0..1).map(|_| Canary::new()).collect()),
            Gc::<Shareable>::share(boxed.into()),
            Gc::share(besom::unsize!(Gc::new(Canary::new()) => Shareable)),
            Gc::share(besom::unsize!(Gc::new(0u8) => Shareable)),
        )
    });
    assert_canaries_live();
    drop(objects);
    assert_canaries_die();
}

fn shared_after_its_thread_has_ended() {
    let objects = from_a_worker(|| Gc::new(Canary::new()));
    assert_canaries_live();
    leaving_no_trace(|| objects.into_iter().for_each(|object| _ = Gc::share(object)));
    assert_canaries_die();
}
