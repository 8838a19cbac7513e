//! No page reaches the device ahead of its log record or unsealed, and none comes back unverified.

use std::io;
use std::sync::{Arc, Mutex};

use clockhand_pages::device::{Device, Fault};
use clockhand_pages::{Advice, Codec, Error, FileOptions, PagedFile, WriteAheadLog};

use crate::support::*;

/// Notes each request, with the number of writes that the device had seen by then.
struct Log {
    probe: Arc<Probe>,
    requests: Mutex<Vec<(u64, usize)>>,
    limit: Mutex<u64>,
}

impl WriteAheadLog for Log {
    fn sync_to(&self, lsn: u64) -> io::Result<()> {
        self.requests.lock().unwrap().push((lsn, self.probe.calls(Op::Write).len()));
        if lsn <= *self.limit.lock().unwrap() { Ok(()) } else { Err(io::Error::other("no room")) }
    }
}

fn logged_file() -> (PagedFile, Arc<Log>) {
    let probe = Probe::new(16);
    let log = Arc::new(Log { probe: probe.clone(), requests: Mutex::default(), limit: 99.into() });
    let options = FileOptions::new().log(log.clone());
    (plain(4).build().unwrap().attach_with(probe, options).unwrap(), log)
}

#[test]
fn the_log_is_synced_to_a_runs_highest_number_before_a_flush_or_eviction_writes_it() {
    let (file, log) = logged_file();
    [(0, 20), (1, 21), (0, 22)].into_iter().for_each(|(page, lsn)| put_logged(&file, page, lsn));
    file.flush().unwrap();
    put_logged(&file, 3, 23);
    touch(&file, 4..16);
    assert_eq!(*log.requests.lock().unwrap(), [(22, 0), (23, 1)]);
    assert_eq!(log.probe.calls(Op::Write), [(0, 2), (3, 4)]);
}

#[test]
fn a_log_that_fails_holds_its_pages_back() {
    let (file, log) = logged_file();
    put_logged(&file, 0, 100);
    touch(&file, 4..16);
    assert!(matches!(file.flush(), Err(Error::Io { .. })));
    assert_eq!((log.probe.stored(0), file.oldest_dirty_lsn()), (0, Some(100)));
    *log.limit.lock().unwrap() = 100;
    file.flush().unwrap();
    assert_eq!(log.probe.durable(0), 100);
}

#[test]
fn the_oldest_number_moves_on_only_when_its_change_is_durable() {
    let (file, log) = logged_file();
    assert_eq!(file.oldest_dirty_lsn(), None);
    [(0, 20), (2, 21), (0, 22)].into_iter().for_each(|(page, lsn)| put_logged(&file, page, lsn));
    assert_eq!(file.oldest_dirty_lsn(), Some(20));
    file.flush_pages(..1).unwrap();
    assert_eq!(file.oldest_dirty_lsn(), Some(21));
    touch(&file, 4..16);
    assert_eq!((log.probe.stored(2), file.oldest_dirty_lsn()), (21, Some(21)));
    file.flush().unwrap();
    assert_eq!(file.oldest_dirty_lsn(), None);
    put_logged(&file, 1, 23);
    log.probe.disk.inject(log.probe.disk.calls() + 1, Fault::Fail(io::ErrorKind::Other));
    assert!(file.flush().is_err());
    assert_eq!(file.oldest_dirty_lsn(), Some(23));
}

/// Inverts every byte. A page is sound if its first and last words agree.
struct Invert;

impl Codec for Invert {
    fn seal(&self, _: u64, bytes: &mut [u8]) -> io::Result<()> {
        if bytes[..8] != bytes[PAGE - 8..] {
            return Err(io::Error::other("the ends differ"));
        }
        bytes.iter_mut().for_each(|byte| *byte = !*byte);
        Ok(())
    }

    fn verify(
        &self,
        page: u64,
        bytes: &mut [u8],
    ) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        Ok(self.seal(page, bytes)?)
    }
}

#[test]
fn a_codec_seals_a_copy_and_reports_corruption_only_for_the_page_asked_for() {
    let (cache, probe) = (plain(64).build().unwrap(), Probe::new(0));
    let file = cache.attach_with(probe.clone(), FileOptions::new().codec(Invert)).unwrap();
    (0..4).for_each(|page| put(&file, page, page));
    file.flush().unwrap();
    assert_eq!((get(&file, 2), probe.stored(2)), (2, !2));

    probe.disk.write_all_at(b"!", 2 * PAGE as u64).unwrap();
    file.discard(..).and(file.advise(Advice::Sequential)).unwrap();
    assert_eq!([0, 1, 3].map(|page| get(&file, page)), [0, 1, 3]);
    assert!(matches!(file.read(2), Err(Error::Corrupt { page: 2, .. })));
    assert_eq!(file.stats().unwrap().resident, 3);
    fill(&mut file.overwrite(2).unwrap(), 7);
    file.close().unwrap();
    assert_eq!(probe.durable(2), !7);
}

#[test]
fn a_page_that_cannot_be_sealed_stays_dirty_and_off_the_device() {
    let (cache, probe) = (plain(2).build().unwrap(), Probe::new(0));
    let file = cache.attach_with(probe.clone(), FileOptions::new().codec(Invert)).unwrap();
    file.write(0).unwrap()[0] = 1;
    assert_eq!(file.flush().unwrap_err().to_string(), "cannot seal page 0: the ends differ");
    assert_eq!((cache.stats().dirty, cache.stats().device_writes), (1, 0));
    put(&file, 0, 7);
    file.close().unwrap();
    assert_eq!(probe.durable(0), !7);
}

#[test]
fn a_file_with_a_codec_stays_whole_pages() {
    let (cache, probe) = (plain(2).build().unwrap(), Probe::new(1));
    let attach = || cache.attach_with(probe.clone(), FileOptions::new().codec(Invert));
    let file = attach().unwrap();
    assert!(matches!(file.set_len(1), Err(Error::Invalid { .. })));
    assert!(matches!(file.write_all_at(b"x", PAGE as u64), Err(Error::Invalid { .. })));
    drop(file);
    probe.set_len(1).unwrap();
    let file = attach().unwrap();
    assert!(matches!(file.write_all_at(b"x", 0), Err(Error::Invalid { .. })));
}

#[test]
fn a_last_page_that_a_crash_cut_short_is_corrupt_until_it_is_overwritten() {
    let (cache, probe) = (plain(2).build().unwrap(), Probe::new(2));
    probe.set_len(PAGE as u64 + 8).unwrap();
    let file = cache.attach_with(probe.clone(), FileOptions::new().codec(Invert)).unwrap();
    assert!(matches!(file.read(1), Err(Error::Corrupt { page: 1, .. })));
    fill(&mut file.overwrite(1).unwrap(), 7);
    file.close().unwrap();
    assert_eq!(probe.durable(1), !7);
}

#[test]
fn a_strict_file_keeps_a_change_without_a_number_from_the_device() {
    let ways: [fn(&PagedFile); 5] = [
        |file| put(file, 1, 7),
        |file| drop(file.overwrite(1)),
        |file| drop(file.write(1).unwrap().map(|bytes| &mut bytes[0])),
        |file| file.upgradable_read(1).unwrap().upgrade().unwrap().into_owned().fill(7),
        |file| {
            let mut page = file.write(1).unwrap();
            fill(&mut page, 7);
            drop(page.into_owned().downgrade());
        },
    ];
    for change in ways {
        let (cache, probe) = (plain(4).build().unwrap(), Probe::new(16));
        let file = cache.attach_with(probe.clone(), FileOptions::new().require_lsn(true)).unwrap();
        put_logged(&file, 1, 5);
        change(&file);
        assert_eq!(file.stats().unwrap().last_background_error.unwrap().page, 1);
        touch(&file, 4..16);
        for outcome in [file.flush(), file.read(1).map(drop), file.write_back(5, 1).map(drop)] {
            assert!(matches!(outcome, Err(Error::Unlogged { page: 1, .. })), "{outcome:?}");
        }
        assert_eq!(probe.stored(1), 1);
        file.overwrite(1).unwrap().set_lsn(6);
        file.flush().unwrap();
        assert_eq!(probe.durable(1), 0);
    }
}

#[test]
fn a_strict_file_allows_guards_that_change_nothing_and_refuses_writes_of_bytes() {
    let (cache, probe) = (plain(4).build().unwrap(), Probe::new(2));
    let file = cache.attach_with(probe.clone(), FileOptions::new().require_lsn(true)).unwrap();
    assert_eq!((value(&file.write(1).unwrap()), value(&file.append().unwrap())), (1, 0));
    let mut page = file.write(0).unwrap();
    page.set_lsn(3);
    fill(&mut page.into_owned(), 9);
    assert!(matches!(file.write_all_at(&[1], 0), Err(Error::Invalid { .. })));
    file.flush().unwrap();
    assert_eq!((probe.durable(0), file.stats().unwrap().background_errors), (9, 0));
}
