//! Libraries that are loaded and unloaded while the program runs.

use std::ffi::{CStr, CString, c_void};
use std::process::{self, Command};
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{fs, mem, slice, thread};

use crate::harness::Case;
use crate::roots::{check_slots, check_slots_of_another_thread};
use crate::support::{MANY, across_collections, collect, os, while_collecting, while_repeating};

pub fn cases() -> Vec<Case> {
    vec![
        case!(globals_are_roots),
        case!(thread_locals_are_roots),
        case!(thread_locals_of_another_thread_are_roots),
        case!(table_that_is_out_of_date_is_not_read),
        case!(loading_and_unloading_race_with_collections),
    ]
}

/// `library.c`, compiled.
struct Library(String);

impl Library {
    fn build() -> Self {
        Self::with_room_for(MANY)
    }

    fn with_room_for(slots: usize) -> Self {
        let path = format!(
            "{}/library-{}-{slots}.so",
            env!("CARGO_TARGET_TMPDIR"),
            process::id()
        );
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/gc/library.c");
        let arguments = [
            "-shared",
            "-fPIC",
            &format!("-DSLOTS={slots}"),
            source,
            "-o",
            &path,
        ];
        assert!(
            Command::new("cc")
                .args(arguments)
                .status()
                .unwrap()
                .success()
        );
        Self(path)
    }

    /// Loads the library, lends `body` the slots that `function` returns, and unloads it.
    fn with_slots(&self, function: &CStr, body: impl FnOnce(&[AtomicUsize])) {
        type Function = extern "C" fn() -> *const AtomicUsize;
        let path = CString::new(self.0.as_str()).unwrap();
        // SAFETY: the library runs no code when it is loaded.
        let library = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW) };
        assert!(!library.is_null());
        // SAFETY: both of its functions have that signature, and return `MANY` slots.
        body(unsafe {
            let function = libc::dlsym(library, function.as_ptr());
            slice::from_raw_parts(mem::transmute::<*mut c_void, Function>(function)(), MANY)
        });
        // SAFETY: the slots are no longer borrowed.
        os::succeed(unsafe { libc::dlclose(library) });
    }
}

impl Drop for Library {
    fn drop(&mut self) {
        fs::remove_file(&self.0).unwrap();
    }
}

fn globals_are_roots() {
    collect();
    Library::build().with_slots(c"global_slots", check_slots);
    collect();
}

fn thread_locals_are_roots() {
    collect();
    Library::build().with_slots(c"local_slots", check_slots);
    collect();
}

fn thread_locals_of_another_thread_are_roots() {
    let library = Library::build();
    check_slots_of_another_thread(|offer| library.with_slots(c"local_slots", offer));
}

fn loading_and_unloading_race_with_collections() {
    let library = Library::build();
    let load = || library.with_slots(c"local_slots", |slots| slots[0].store(1, Relaxed));
    while_collecting(|| while_repeating(load, || across_collections(200, load)));
    besom::verify().unwrap();
}

/// A thread keeps its entry for a closed library, whose number goes to one with a far larger block.
fn table_that_is_out_of_date_is_not_read() {
    let (small, large) = (Library::build(), Library::with_room_for(1 << 19));
    let meeting = Barrier::new(2);
    thread::scope(|scope| {
        scope.spawn(|| {
            small.with_slots(c"local_slots", |_| collect());
            meeting.wait();
            meeting.wait();
        });
        meeting.wait();
        large.with_slots(c"local_slots", check_slots);
        meeting.wait();
    });
}
