//! Every single-threaded cache behind one interface: look the key up, and insert it on a miss.

use std::hash::Hash;
use std::hint::black_box;

use clockhand::{CacheMap, policy::Policy};

use crate::keys::Sequence;
use crate::{Hasher, Run, single};

pub trait Key: Hash + Eq + Clone + 'static {}
impl<K: Hash + Eq + Clone + 'static> Key for K {}

/// `N` words, of which a hit reads the first.
pub type Value<const N: usize> = [u64; N];

pub trait Map<K>: 'static {
    fn access(&mut self, key: &K);
}

macro_rules! map {
    ($(<$($policy:ident)?> $cache:ty: $insert:ident;)*) => {$(
        impl<K: Key, const N: usize, $($policy: Policy + 'static)?> Map<K> for $cache {
            #[inline]
            fn access(&mut self, key: &K) {
                match self.get(key) {
                    Some(value) => _ = black_box(value[0]),
                    None => _ = self.$insert(key.clone(), [1; N]),
                }
            }
        }
    )*};
}

type QuickCache<K, V> = quick_cache::unsync::Cache<K, V, quick_cache::UnitWeighter, Hasher>;

map! {
    <P> CacheMap<K, Value<N>, P, Hasher>: insert;
    <> lru::LruCache<K, Value<N>, Hasher>: put;
    <> schnellru::LruMap<K, Value<N>, schnellru::ByLength, Hasher>: insert;
    <> hashlink::LruCache<K, Value<N>, Hasher>: insert;
    <> QuickCache<K, Value<N>>: insert;
    <> hashbrown::HashMap<K, Value<N>, Hasher>: insert;
}

pub fn ours<K: Key, const N: usize>(capacity: usize, policy: impl Policy + 'static) -> impl Map<K> {
    CacheMap::<K, Value<N>>::builder(capacity).policy(policy).hasher(Hasher::default()).build()
}

pub fn lru<K: Key, const N: usize>(capacity: usize) -> impl Map<K> {
    lru::LruCache::<K, Value<N>, _>::with_hasher(capacity.try_into().unwrap(), Hasher::default())
}

pub fn schnellru<K: Key, const N: usize>(capacity: usize) -> impl Map<K> {
    schnellru::LruMap::<K, Value<N>, _, _>::with_hasher(
        schnellru::ByLength::new(capacity as u32),
        Hasher::default(),
    )
}

pub fn hashlink<K: Key, const N: usize>(capacity: usize) -> impl Map<K> {
    hashlink::LruCache::<K, Value<N>, _>::with_hasher(capacity, Hasher::default())
}

pub fn quick_cache<K: Key, const N: usize>(capacity: usize) -> impl Map<K> {
    QuickCache::<K, Value<N>>::with(
        capacity as u64,
        quick_cache::UnitWeighter,
        Hasher::default(),
        Default::default(),
    )
}

/// The limit: it never evicts, so once it is warm every access is a hit.
pub fn bare<K: Key, const N: usize>() -> impl Map<K> {
    hashbrown::HashMap::<K, Value<N>, Hasher>::default()
}

/// Runs `map` through the keys once, and then times it.
pub fn warmed<K: Key>(mut map: impl Map<K>, keys: &Sequence<K>) -> Run {
    let (period, keys) = (keys.period(), keys.clone());
    let mut run = single(move |position| map.access(keys.at(position)));
    run(period as u64);
    run
}
