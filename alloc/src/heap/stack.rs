//! A stack of unused cells or blocks, linked through their first words.

use core::ptr::NonNull;

#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Stack(Option<NonNull<u8>>);

impl Stack {
    pub const EMPTY: Self = Self(None);

    /// # Safety
    ///
    /// `top` must be the top of a stack.
    #[inline]
    pub unsafe fn with_top(top: Option<NonNull<u8>>) -> Self {
        Self(top)
    }

    /// # Safety
    ///
    /// `item` must have an aligned word that nothing else uses until it is popped.
    #[inline]
    pub unsafe fn push(&mut self, item: NonNull<u8>) {
        // SAFETY: the word is the stack's to use.
        unsafe { item.cast().write(*self) };
        self.0 = Some(item);
    }

    #[inline]
    pub fn pop(&mut self) -> Option<NonNull<u8>> {
        let item = self.0?;
        // SAFETY: `push` wrote the link.
        *self = unsafe { item.cast().read() };
        Some(item)
    }

    /// The items from the top down. Each is yielded before its link is read, so that a checker can
    /// stop at a wild one.
    pub fn iter(mut self) -> impl Iterator<Item = NonNull<u8>> {
        let mut started = false;
        core::iter::from_fn(move || {
            if core::mem::replace(&mut started, true) {
                self.pop();
            }
            self.0
        })
    }
}
