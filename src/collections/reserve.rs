//! Allocating ahead of need, for owners that must survive a lack of memory.

use alloc::{collections::TryReserveError, vec::Vec};

/// Whether the memory was there.
pub(crate) type Reserved = Result<(), TryReserveError>;

/// A structure whose size follows the number of slots.
pub(crate) trait Reserve {
    /// Allocates now what growing to `span` slots would allocate later.
    fn reserve_for(&mut self, span: usize) -> Reserved;
}

impl<T> Reserve for Vec<T> {
    #[inline]
    fn reserve_for(&mut self, span: usize) -> Reserved {
        self.try_reserve_exact(span.saturating_sub(self.len()))
    }
}

/// Implements [`Reserve`] for a type whose per-slot state is in these fields.
macro_rules! reserve_fields {
    ($([$($generics:tt)*])? $kind:ident $(<$argument:ident>)?: $($field:tt),+) => {
        impl<$($($generics)*)?> $crate::collections::Reserve for $kind $(<$argument>)? {
            #[inline]
            fn reserve_for(&mut self, span: usize) -> $crate::collections::Reserved {
                $(self.$field.reserve_for(span)?;)+
                Ok(())
            }
        }
    };
}
pub(crate) use reserve_fields;
