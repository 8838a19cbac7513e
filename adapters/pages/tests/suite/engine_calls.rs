//! Appending, writing without growing, upgrading, and guards on a part of a page.

use std::thread;

use clockhand_pages::device::MemoryDevice;
use clockhand_pages::{Error, FileOptions, Mapped, PageCache};

use crate::support::*;

#[test]
fn threads_that_append_get_every_number_once() {
    for daemon in [false, true] {
        let (cache, file, probe) = setup(plain(32).daemon(daemon), 3);
        let append = || {
            let mut page = file.append().unwrap();
            assert_eq!(value(&page), 0);
            let number = page.page();
            fill(&mut page, number);
            // It must not wait for another thread's new page while it holds this one.
            let mut next = file.append().unwrap();
            let next_number = next.page();
            fill(&mut next, next_number);
        };
        thread::scope(|scope| {
            (0..4).for_each(|_| _ = scope.spawn(|| (0..250).for_each(|_| append())))
        });
        assert_eq!((file.page_count(), probe.calls(Op::Read).len()), (2003, 0));
        assert!((0..2003).all(|page| get(&file, page) == page));
        drop(file);
        assert_no_leak(&cache);
    }
}

#[test]
fn an_append_that_fails_leaves_the_length() {
    let (_cache, file, _probe) = setup(plain(2).wait_limit(SHORT), 2);
    let pins = [0, 1].map(|page| file.read(page).unwrap());
    assert!(matches!(file.append(), Err(Error::NoFrames { .. })));
    drop(pins);
    assert_eq!((file.page_count(), file.append().unwrap().page()), (2, 2));
    file.close().unwrap();
    assert!(matches!(file.append(), Err(Error::Closed)));
}

#[test]
fn a_write_of_an_existing_page_refuses_any_growth() {
    let (cache, file, _probe) = setup(plain(4), 3);
    file.set_len(2 * PAGE as u64 + 8).unwrap();
    for page in [2, 3, 1 << 40, u64::MAX] {
        assert!(matches!(file.write_existing(page), Err(Error::PastEnd { .. })), "{page}");
    }
    assert_eq!((file.len(), cache.stats().dirty), (2 * PAGE as u64 + 8, 0));
    fill(&mut file.write_existing(1).unwrap(), 7);
    assert_eq!((get(&file, 1), cache.stats().dirty), (7, 1));
}

#[test]
fn an_upgradable_guard_admits_readers_excludes_writers_and_dirties_nothing() {
    let (cache, file, probe) = setup(plain(2).wait_limit(SHORT), 8);
    let page = file.upgradable_read(1).unwrap();
    assert_eq!((page.page(), value(&page), get(&file, 1)), (1, 1, 1));
    assert!(file.try_write(1).unwrap().is_none());
    assert!(matches!(file.upgradable_read(1), Err(Error::PageBusy { .. })));
    touch(&file, 2..8);
    file.flush().unwrap();
    let page = page.downgrade();
    assert_eq!((value(&page), value(&file.upgradable_read(1).unwrap())), (1, 1));
    assert_eq!((cache.stats().dirty, probe.calls(Op::Write).len()), (0, 0));
    assert!(matches!(file.upgradable_read(8), Err(Error::PastEnd { .. })));
}

#[test]
fn an_upgrade_waits_for_readers_and_comes_before_a_waiting_writer() {
    let (cache, file, _probe) = setup(plain(4), 2);
    let (reader, page) = (file.read(1).unwrap().into_owned(), file.upgradable_read(1).unwrap());
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut page = file.write(1).unwrap();
            assert_eq!(value(&page), 10);
            fill(&mut page, 11);
        });
        eventually(|| cache.stats().latch_waits > 0);
        scope.spawn(move || {
            thread::sleep(SHORT);
            assert_eq!(value(&reader), 1);
        });
        fill(&mut page.upgrade().unwrap(), 10);
    });
    assert_eq!(get(&file, 1), 11);
}

#[test]
fn an_upgrade_that_fails_releases_its_page_unchanged() {
    let (cache, file, probe) = setup(plain(4).wait_limit(SHORT), 2);
    let reader = file.read(1).unwrap();
    assert!(matches!(file.upgradable_read(1).unwrap().upgrade(), Err(Error::PageBusy { .. })));
    drop(reader);
    assert_eq!(cache.stats().dirty, 0);
    let page = file.upgradable_read(1).unwrap();
    file.close().unwrap();
    assert_eq!(value(&page), 1);
    assert!(matches!(page.upgrade(), Err(Error::Closed)));
    let file = cache.attach_with(probe, FileOptions::new().read_only(true)).unwrap();
    assert!(matches!(file.upgradable_read(1).unwrap().upgrade(), Err(Error::ReadOnly)));
    drop(file);
    assert_no_leak(&cache);
}

#[test]
fn upgrades_beside_readers_writers_and_evictions_lose_no_update() {
    let (cache, file, _probe) = setup(plain(8).daemon(true), 0);
    file.set_len(12 * PAGE as u64).unwrap();
    thread::scope(|scope| {
        let until = Until::default();
        (0..2).for_each(|_| until.repeat(scope, |step| _ = get(&file, step % 12)));
        let count = |upgrades: bool| {
            for step in 0..1200 {
                let (seen, mut page) = if upgrades {
                    let page = file.upgradable_read(step % 12).unwrap();
                    (value(&page), page.upgrade().unwrap())
                } else {
                    let page = file.write(step % 12).unwrap();
                    (value(&page), page)
                };
                fill(&mut page, seen + 1);
            }
        };
        let threads =
            [true, true, true, false].map(|upgrades| scope.spawn(move || count(upgrades)));
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
    assert!((0..12).all(|page| get(&file, page) == 400));
    cache.check_invariants().unwrap();
}

#[test]
fn a_mapped_guard_keeps_its_page_and_its_kind() {
    let (_cache, file, _probe) = setup(plain(2), 8);
    let mut word = file.write(3).unwrap().map(|bytes| &mut bytes[8..16]);
    word.fill(9);
    assert!(file.try_read(3).unwrap().is_none());
    Mapped::into_guard(word).set_lsn(5);
    assert_eq!(file.oldest_dirty_lsn(), Some(5));

    let whole = file.read(3).unwrap().filter_map(|bytes| bytes.get(PAGE..PAGE + 1)).unwrap_err();
    let byte = whole.into_owned().map(|bytes| &bytes[8]);
    touch(&file, 4..8);
    assert!(file.try_write(3).unwrap().is_none());
    assert_eq!(thread::spawn(move || *byte).join().unwrap(), 9);
    assert!(file.try_write(3).unwrap().is_some());
}

#[test]
fn page_bytes_are_aligned_to_their_size_up_to_4096() {
    let cache = PageCache::builder().page_size(16).memory(1 << 20).build().unwrap();
    for size in [16, 64, 4096, 65536] {
        let file =
            cache.attach_with(MemoryDevice::new(), FileOptions::new().page_size(size)).unwrap();
        let is_aligned =
            |page: &[u8]| page.len() == size && page.as_ptr().addr().is_multiple_of(size.min(4096));
        assert!((0..40).all(|_| is_aligned(&file.append().unwrap())));
    }
}

#[test]
fn a_budget_in_bytes_is_rounded_down_to_pages() {
    let frames = |builder: clockhand_pages::Builder| builder.build().map(|cache| cache.frames());
    assert_eq!(frames(PageCache::builder().memory((1 << 20) + 511).page_size(512)).unwrap(), 2048);
    assert_eq!(frames(PageCache::builder().memory(1 << 20).frames(7)).unwrap(), 7);
    let refusal = frames(PageCache::builder().memory(8191)).unwrap_err().to_string();
    assert!(refusal.starts_with("8191 bytes of memory do not suit pages of 4096"), "{refusal}");
}
