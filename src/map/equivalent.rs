use core::borrow::Borrow;

/// A stand-in for a key of type `K`, for look-ups that [`Borrow`] cannot express, such as
/// [`CacheMap::get_equivalent`](crate::CacheMap::get_equivalent). It must hash as the key does, or the look-up
/// misses.
///
/// A reference stands in for any key that can be borrowed as its target, and an integer, `bool` or `char` for
/// itself. A tuple of two to four stand-ins stands in for a tuple of keys, so `(&str, u64)` finds a
/// `(String, u64)` without allocating:
///
/// ```
/// let mut cache = clockhand::LruCache::<(String, u64), &str>::new(10);
/// cache.insert(("index".to_owned(), 7), "block");
/// assert_eq!(cache.get_equivalent(&("index", 7)), Some(&"block"));
/// ```
///
/// For a struct, write a borrowed twin with its fields in the same order:
///
/// ```
/// use clockhand::{Equivalent, LruCache};
///
/// #[derive(Hash, PartialEq, Eq)]
/// struct Block { file: String, number: u64 }
/// #[derive(Hash)]
/// struct BlockRef<'a> { file: &'a str, number: u64 }
///
/// impl Equivalent<Block> for BlockRef<'_> {
///     fn equivalent(&self, key: &Block) -> bool {
///         self.file == key.file && self.number == key.number
///     }
/// }
///
/// let mut cache = LruCache::new(10);
/// cache.insert(Block { file: "index".into(), number: 7 }, 'a');
/// assert_eq!(cache.remove_equivalent(&BlockRef { file: "index", number: 7 }), Some('a'));
/// ```
// The `equivalent` crate's trait has a blanket implementation for `Borrow`, which rules out any for tuples.
pub trait Equivalent<K: ?Sized> {
    /// Whether this stands for `key`.
    fn equivalent(&self, key: &K) -> bool;
}

impl<Q: Eq + ?Sized, K: Borrow<Q> + ?Sized> Equivalent<K> for &Q {
    #[inline]
    fn equivalent(&self, key: &K) -> bool {
        **self == *key.borrow()
    }
}

macro_rules! scalars {
    ($($scalar:ty)*) => {$(
        impl Equivalent<$scalar> for $scalar {
            #[inline]
            fn equivalent(&self, key: &$scalar) -> bool {
                self == key
            }
        }
    )*};
}

scalars!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize bool char);

macro_rules! tuple {
    ($($field:tt: $stand_in:ident for $key:ident),+) => {
        impl<$($key, $stand_in: Equivalent<$key>),+> Equivalent<($($key,)+)> for ($($stand_in,)+) {
            #[inline]
            fn equivalent(&self, key: &($($key,)+)) -> bool {
                $(self.$field.equivalent(&key.$field))&&+
            }
        }
    };
}

tuple!(0: Q0 for K0, 1: Q1 for K1);
tuple!(0: Q0 for K0, 1: Q1 for K1, 2: Q2 for K2);
tuple!(0: Q0 for K0, 1: Q1 for K1, 2: Q2 for K2, 3: Q3 for K3);
