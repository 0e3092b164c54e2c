//! The traits by which a `Vec` stands for its slice, and a `String` for its `str`.

/// Has a container lend, index, hash and show itself as the `$view` that these two methods give.
macro_rules! viewed_as {
    ($container:ident$(<$element:ident>)? => $view:ty, $get:ident, $get_mut:ident) => {
        impl<$($element)?> std::ops::Deref for $container<$($element)?> {
            type Target = $view;

            #[inline]
            fn deref(&self) -> &$view {
                self.$get()
            }
        }

        impl<$($element)?> std::ops::DerefMut for $container<$($element)?> {
            #[inline]
            fn deref_mut(&mut self) -> &mut $view {
                self.$get_mut()
            }
        }

        impl<$($element,)? I: std::slice::SliceIndex<$view>> std::ops::Index<I> for $container<$($element)?> {
            type Output = I::Output;

            #[inline]
            fn index(&self, index: I) -> &I::Output {
                &self.$get()[index]
            }
        }

        impl<$($element,)? I: std::slice::SliceIndex<$view>> std::ops::IndexMut<I> for $container<$($element)?> {
            #[inline]
            fn index_mut(&mut self, index: I) -> &mut I::Output {
                &mut self.$get_mut()[index]
            }
        }

        impl<$($element)?> std::borrow::Borrow<$view> for $container<$($element)?> {
            #[inline]
            fn borrow(&self) -> &$view {
                self
            }
        }

        impl<$($element)?> std::borrow::BorrowMut<$view> for $container<$($element)?> {
            #[inline]
            fn borrow_mut(&mut self) -> &mut $view {
                self
            }
        }

        impl<$($element: std::hash::Hash)?> std::hash::Hash for $container<$($element)?> {
            #[inline]
            fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
                self.$get().hash(hasher);
            }
        }

        impl<$($element: std::fmt::Debug)?> std::fmt::Debug for $container<$($element)?> {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.$get().fmt(formatter)
            }
        }
    };
}
pub(super) use viewed_as;
