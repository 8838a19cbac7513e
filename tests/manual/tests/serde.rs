//! Settings and statistics survive serialization.

use clockhand::{SyncCache, policy::AnyPolicy};
use clockhand_pages::Allocator;
use clockhand_pages::{PageCache, device::MemoryDevice};
use serde_json::{from_str, from_value, to_string, to_value};

#[test]
fn a_policy_is_its_text() {
    assert_eq!(
        to_string(&from_str::<AnyPolicy>(r#""LRU-K:k=3""#).unwrap()).unwrap(),
        r#""lru-k:k=3""#
    );
    assert!(from_str::<AnyPolicy>(r#""lur""#).unwrap_err().to_string().contains("unknown policy"));
    assert_eq!(from_str::<Allocator>(r#""working-set""#).unwrap(), Allocator::WorkingSet);
}

#[test]
fn statistics_come_back_and_tolerate_missing_fields() {
    let map = SyncCache::new(1);
    map.get_or_insert_with(1, || 1);
    assert_eq!(map.stats(), from_str(r#"{"misses": 1}"#).unwrap());

    let cache = PageCache::builder().frames(4).build().unwrap();
    let file = cache.attach(MemoryDevice::new()).unwrap();
    drop(file.write(0).unwrap());
    let stats = (cache.stats(), file.stats().unwrap());
    assert_eq!(stats, from_value(to_value(&stats).unwrap()).unwrap());
}
