/// Gives each entry its share of the capacity. It is [`UnitWeigher`] or any
/// `Fn(&K, &V) -> usize`, and cannot be implemented otherwise.
///
/// An entry is weighed when it is inserted, replaced or [updated](crate::CacheMap::update), and not
/// when it is changed through a mutable reference. An entry of weight 0 takes no room, so nothing
/// bounds how many of them a cache holds.
pub trait Weigher<K, V>: sealed::Sealed<K, V> {
    /// The entry's weight.
    fn weigh(&self, key: &K, value: &V) -> usize;
}

/// A weigher whose type can be written down: a function, or a closure that captures nothing. See
/// [`WeightedCache`](crate::WeightedCache).
pub type FnWeigher<K, V> = fn(&K, &V) -> usize;

/// The default weigher: every entry weighs 1, so the capacity is a number of entries.
#[derive(Clone, Copy, Debug, Default)]
pub struct UnitWeigher;

impl<K, V> Weigher<K, V> for UnitWeigher {
    #[inline]
    fn weigh(&self, _: &K, _: &V) -> usize {
        1
    }
}

impl<K, V, F: Fn(&K, &V) -> usize> Weigher<K, V> for F {
    #[inline]
    fn weigh(&self, key: &K, value: &V) -> usize {
        self(key, value)
    }
}

pub(crate) mod sealed {
    pub trait Sealed<K, V> {
        /// Whether every weight is 1.
        const UNIT: bool = false;
    }
    impl<K, V> Sealed<K, V> for super::UnitWeigher {
        const UNIT: bool = true;
    }
    impl<K, V, F: Fn(&K, &V) -> usize> Sealed<K, V> for F {}
}
