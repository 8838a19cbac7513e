//! The named caches, and what only an LRU cache can do.

use crate::policy::{self, Lru};
use crate::{CacheMap, DefaultHashBuilder, FnWeigher, UnitWeigher};

macro_rules! aliases {
    ($($(#[$gate:meta])? $name:ident = $policy:ident;)*) => {$(
        #[doc = concat!("A [`CacheMap`] under the [`", stringify!($policy), "`](policy::", stringify!($policy), ") policy.")]
        $(#[$gate])?
        pub type $name<K, V, S = DefaultHashBuilder, W = UnitWeigher> = CacheMap<K, V, policy::$policy, S, W>;
    )*};
}

aliases! {
    AutoCache = Auto;
    LruCache = Lru;
    ClockCache = Clock;
    NthChanceCache = NthChance;
    TwoQCache = TwoQ;
    LruKCache = LruK;
    #[cfg(feature = "arc")]
    ArcCache = AdaptiveReplacement;
    #[cfg(feature = "car")]
    CarCache = Car;
}

/// A [`CacheMap`] with weights, as a type for a struct's field. Build it with
/// [`weigher_fn`](crate::map::Builder::weigher_fn).
///
/// ```
/// use clockhand::{CacheMap, WeightedCache};
///
/// struct Thumbnails {
///     images: WeightedCache<u64, Vec<u8>>,
/// }
///
/// let mut thumbnails = Thumbnails {
///     images: CacheMap::builder(1 << 20).weigher_fn(|_, image: &Vec<u8>| image.len()).build(),
/// };
/// thumbnails.images.insert(1, vec![0; 300]);
/// assert_eq!(thumbnails.images.weight(), 300);
/// ```
pub type WeightedCache<K, V, P = policy::Auto, S = DefaultHashBuilder> =
    CacheMap<K, V, P, S, FnWeigher<K, V>>;

impl<K, V, S, W> CacheMap<K, V, Lru, S, W> {
    /// The least recently used entry that is not pinned. Not a hit.
    pub fn peek_lru(&self) -> Option<(&K, &V)> {
        let entries = &self.store.entries;
        let slot = self.policy().order().find(|&slot| !entries.is_pinned(slot))?;
        entries.get(slot).map(|(key, value)| (key, value))
    }

    /// Removes and returns the least recently used entry that is not pinned.
    pub fn pop_lru(&mut self) -> Option<(K, V)> {
        self.evict()
    }

    /// The entries, most recently used first. Not hits. Pinned entries whose turn to leave has
    /// already come are last, in no particular order.
    pub fn iter_by_recency(&self) -> impl DoubleEndedIterator<Item = (&K, &V)> {
        let entries = &self.store.entries;
        let maybe_parked = if entries.pinned_len() == 0 { &[] } else { &entries.slab.cells[..] };
        let parked =
            maybe_parked.iter().filter_map(|cell| cell.entry().filter(|entry| entry.parked));
        let ordered = self.policy().order().rev().map(|slot| entries.slab.at(slot));
        ordered.chain(parked).map(|entry| (&entry.item.0, &entry.item.1))
    }
}
