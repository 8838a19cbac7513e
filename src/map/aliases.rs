//! The named caches.

use crate::policy;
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
