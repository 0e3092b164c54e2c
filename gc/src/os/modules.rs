//! The executable and its loaded libraries.

use std::ffi::{CStr, c_int, c_void};
use std::ops::Range;

use super::loader_tables;

/// The thread-locals of one module, of which each thread may have a copy.
#[derive(Clone, Copy)]
pub struct LocalsBlock {
    pub(super) number: usize,
    pub(super) generation: usize,
    pub(super) size: usize,
}

/// The executable, or one library.
pub struct Module<'a>(&'a libc::dl_phdr_info);

impl Module<'_> {
    /// The library's path; empty for the executable.
    pub fn path(&self) -> &[u8] {
        // SAFETY: the loader keeps a C string here for as long as the module is loaded.
        unsafe { CStr::from_ptr(self.0.dlpi_name) }.to_bytes()
    }

    /// The address that the module's symbols are relative to.
    pub fn base(&self) -> usize {
        self.0.dlpi_addr as usize
    }

    /// The module's globals: its writable segments, less the part that is sealed after loading.
    pub fn globals(&self) -> impl Iterator<Item = Range<usize>> {
        let sealed = self
            .segments(libc::PT_GNU_RELRO)
            .next()
            .map(|header| self.span(header));
        let writable = self
            .segments(libc::PT_LOAD)
            .filter(|header| header.p_flags & libc::PF_W != 0);
        writable.map(move |header| match (self.span(header), &sealed) {
            (span, Some(sealed)) if sealed.contains(&span.start) => {
                sealed.end.min(span.end)..span.end
            }
            (span, _) => span,
        })
    }

    /// The module's block of thread-locals, if it has one.
    pub fn thread_locals(&self) -> Option<LocalsBlock> {
        let header = self.segments(libc::PT_TLS).next()?;
        Some(LocalsBlock {
            number: self.0.dlpi_tls_modid,
            generation: loader_tables::generation_of(self.0.dlpi_tls_modid),
            size: header.p_memsz as usize,
        })
    }

    fn segments(&self, kind: u32) -> impl Iterator<Item = &libc::Elf64_Phdr> {
        // SAFETY: the loader describes a module by this array.
        let headers =
            unsafe { std::slice::from_raw_parts(self.0.dlpi_phdr, self.0.dlpi_phnum.into()) };
        headers.iter().filter(move |header| header.p_type == kind)
    }

    fn span(&self, header: &libc::Elf64_Phdr) -> Range<usize> {
        let start = self.base() + header.p_vaddr as usize;
        start..start + header.p_memsz as usize
    }
}

/// Proof that the calling thread holds the loader's lock: no module can come or go.
pub struct Modules(());

impl Modules {
    /// Runs `body` under the loader's lock. Taking it before threads are stopped means that none
    /// of them is stopped while holding it.
    pub fn frozen<R>(body: impl FnOnce(&Self) -> R) -> R {
        let (mut body, mut result) = (Some(body), None);
        iterate(&mut |_| {
            result = body.take().map(|body| body(&Self(())));
            false
        });
        result.expect("the executable is always listed")
    }

    /// Visits each module. The lock is recursive, so this does not wait.
    pub fn for_each(&self, mut visit: impl FnMut(&Module<'_>)) {
        iterate(&mut |module| {
            visit(module);
            true
        });
    }
}

/// Returns whether to go on to the next module.
type Visitor<'a> = &'a mut dyn FnMut(&Module<'_>) -> bool;

fn iterate(mut visit: Visitor<'_>) {
    unsafe extern "C" fn call(
        info: *mut libc::dl_phdr_info,
        _: usize,
        visit: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader passes a valid description, and the pointer given below.
        let (info, visit) = unsafe { (&*info, &mut *visit.cast::<Visitor<'_>>()) };
        c_int::from(!visit(&Module(info)))
    }
    // SAFETY: `call` casts the pointer back to its type, within this call.
    unsafe { libc::dl_iterate_phdr(Some(call), (&raw mut visit).cast()) };
}
