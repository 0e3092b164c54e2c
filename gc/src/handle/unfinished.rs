//! An object that is pointed to before it has its value.

use super::weak::Link;
use super::{Gc, OutOfMemory, Weak, object};

/// Until it is finished the object passes for dead, so nothing reads it, and nothing drops it if it
/// never is.
pub(super) struct Unfinished<T> {
    handle: Gc<T>,
    link: Option<Link<T>>,
}

impl<T: 'static> Unfinished<T> {
    #[track_caller]
    pub(super) fn new() -> Result<Self, OutOfMemory> {
        let handle = Gc::from_tagged(object::reserve::<T>()?);
        handle.header().inspect(|header| header.flag_dead());
        Ok(Self { handle, link: None })
    }

    /// A weak handle that begins to upgrade when the object is finished.
    pub(super) fn weak(&mut self) -> Result<Weak<T>, OutOfMemory> {
        if self.link.is_none() {
            let link = Link::allocate(self.handle)?;
            link.ephemeron().fill(Gc::as_ptr(&self.handle).addr(), 0);
            self.link = Some(link);
        }
        Ok(Weak(self.link))
    }

    /// A handle that is dead until the object is finished. There is none if `T` has no drop glue:
    /// its handles check no flag, and would read what is not there.
    #[cfg(feature = "serde")]
    pub(super) fn handle(&self) -> Option<Gc<T>> {
        self.handle.is_dead().then_some(self.handle)
    }

    pub(super) fn finish(self, value: T) -> Gc<T> {
        // SAFETY: `new` reserved the place, and this consumes the only way to fill it.
        unsafe { object::fill(self.handle.pointer, value, false) };
        self.link.inspect(|link| link.ephemeron().publish_key());
        // Until here, nothing else may have kept the object.
        std::hint::black_box(self.handle)
    }
}
