//! Disappearing links: words that are cleared when an object dies.
//!
//! The program reads them with no help from the collector, so they are cleared in the last stop.

use std::ffi::c_int;

use besom::foreign::{WORD, at};

use crate::client::REGISTRY;
use crate::marking::Marks;
use crate::table::Table;
use crate::{Status, control, hooks};

/// For the address of each link, its object.
pub struct Links(Table<usize>);

impl Links {
    /// None.
    pub const fn new() -> Self {
        Self(Table::new())
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Begins a full collection.
    pub fn renew(&mut self) {
        self.0.renew();
    }

    /// Clears the links to unmarked objects, before finalizers bring any of those back.
    pub fn clear_dead(&mut self, marks: &mut Marks) {
        self.0.retain_recent(|link, &object| {
            let is_live = marks.is_live(object);
            if !is_live {
                // SAFETY: the program keeps a link writable, or in an object, which is not yet swept.
                unsafe { at::<usize>(link).write(0) };
            }
            is_live
        });
    }

    /// Forgets the links that are inside objects that are about to be freed.
    pub fn forget_dead(&mut self, marks: &mut Marks) {
        self.0.retain_recent(|link, _| marks.is_live(link));
        self.0.age();
    }
}

fn check(link: usize) {
    if link == 0 || !link.is_multiple_of(WORD) {
        hooks::fail(format_args!(
            "a disappearing link cannot be at {link:#x}: it must be an aligned word"
        ));
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_general_register_disappearing_link(link: usize, object: usize) -> Status {
    check(link);
    control::initialise();
    match REGISTRY.lock().links.0.insert(link, object) {
        Ok(None) => Status::Success,
        Ok(Some(_)) => Status::Duplicate,
        Err(_) => Status::NoMemory,
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_unregister_disappearing_link(link: usize) -> c_int {
    REGISTRY.lock().links.0.remove(link).is_some().into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_move_disappearing_link(from: usize, to: usize) -> Status {
    check(to);
    let links = &mut REGISTRY.lock().links.0;
    match links.get(from).copied() {
        None => Status::NotFound,
        Some(_) if from == to => Status::Success,
        Some(_) if links.get(to).is_some() => Status::Duplicate,
        Some(object) if links.insert(to, object).is_err() => Status::NoMemory,
        Some(_) => {
            links.remove(from);
            Status::Success
        }
    }
}
