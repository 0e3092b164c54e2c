//! When each module got its number for thread-locals.
//!
//! A closed library's number goes to the next one that is loaded, and a thread learns of that only
//! when it next looks a thread-local up. So the loader stamps each number, and each thread's table,
//! with a *generation*. glibc describes these structures for debuggers, in symbols of its own.

use std::ffi::CStr;
use std::sync::OnceLock;

use super::arch::load_word;

/// Where the loader's list of numbers is, and the offsets in each of its parts.
struct Layout {
    first_part: usize,
    len: usize,
    next_part: usize,
    entries: usize,
    entry_bytes: usize,
    generation: usize,
}

static LAYOUT: OnceLock<Option<Layout>> = OnceLock::new();

/// Looks the layout up. It takes the loader's lock.
pub(super) fn prepare() {
    // Not `get_or_init`: a thread that holds the loader's lock might wait for that.
    let _ = LAYOUT.set(look_up());
}

fn look_up() -> Option<Layout> {
    let symbol = |name: &CStr| {
        // SAFETY: the name is a C string.
        let address = unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) };
        (!address.is_null()).then_some(address)
    };
    // SAFETY: each such symbol holds a field's size in bits, its count and its offset.
    let field = |name| symbol(name).map(|field| unsafe { field.cast::<[u32; 3]>().read() });
    let offset = |name| field(name).map(|[_, _, offset]| offset as usize);
    let [entry_bits, _, entries] = field(c"_thread_db_dtv_slotinfo_list_slotinfo")?;
    Some(Layout {
        first_part: symbol(c"_rtld_global")?.expose_provenance()
            + offset(c"_thread_db_rtld_global__dl_tls_dtv_slotinfo_list")?,
        len: offset(c"_thread_db_dtv_slotinfo_list_len")?,
        next_part: offset(c"_thread_db_dtv_slotinfo_list_next")?,
        entries: entries as usize,
        entry_bytes: entry_bits as usize / 8,
        generation: offset(c"_thread_db_dtv_slotinfo_gen")?,
    })
}

/// The generation that a thread's table must have reached to know of the module with this number.
pub(super) fn generation_of(mut number: usize) -> usize {
    // A statically linked program has no such symbols, and no number is ever reused there.
    let Some(Some(layout)) = LAYOUT.get() else {
        return 0;
    };
    // SAFETY: each address is that of a field of the list, whose parts are never freed.
    let word = |address| unsafe { load_word(address) };
    let mut part = word(layout.first_part);
    while part != 0 {
        match number.checked_sub(word(part + layout.len)) {
            Some(rest) => (number, part) = (rest, word(part + layout.next_part)),
            None => {
                return word(
                    part + layout.entries + number * layout.entry_bytes + layout.generation,
                );
            }
        }
    }
    // The module is still being loaded.
    usize::MAX
}
