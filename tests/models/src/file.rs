//! Cached files equal plain byte vectors, whatever is done to them.

use std::io::{Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use clockhand_pages::device::{
    DirectDevice, FileDevice, MemoryDevice, MmapDevice, Model, ModelDevice,
};
use clockhand_pages::{Advice, Allocator, AnyPolicy, Error, FileOptions, PageCache, PagedFile};

use crate::Dice;

const MAX_PAGES: usize = 40;

/// The kind of device under the files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "named after the devices")]
pub enum Backend {
    Memory,
    File,
    Mmap,
    ModelledMmap,
    Direct,
}

struct Subject {
    backend: Backend,
    memory: MemoryDevice,
    path: PathBuf,
    page_size: usize,
}

impl Subject {
    #[expect(unsafe_code, reason = "maps a private file")]
    fn attach(&self, cache: &PageCache) -> PagedFile {
        // SAFETY: only this device changes the file.
        let map = || unsafe { MmapDevice::open_or_create(&self.path) }.unwrap();
        let options = FileOptions::new().page_size(self.page_size);
        let file = match self.backend {
            Backend::Memory => cache.attach_with(self.memory.clone(), options),
            Backend::File => {
                cache.attach_with(FileDevice::open_or_create(&self.path).unwrap(), options)
            }
            Backend::Mmap => cache.attach_with(map(), options),
            Backend::ModelledMmap => {
                cache.attach_with(ModelDevice::new(map(), Model::DISK), options)
            }
            Backend::Direct => {
                cache.attach_with(DirectDevice::open_or_create(&self.path).unwrap(), options)
            }
        };
        file.unwrap()
    }

    fn stored(&self) -> Vec<u8> {
        if self.backend == Backend::Memory {
            self.memory.to_vec()
        } else {
            std::fs::read(&self.path).unwrap()
        }
    }
}

/// Writes `data` into `bytes` as into a file.
pub(crate) fn put(bytes: &mut Vec<u8>, offset: usize, data: &[u8]) {
    bytes.resize(bytes.len().max(offset + data.len()), 0);
    bytes[offset..][..data.len()].copy_from_slice(data);
}

/// Checks two files that share a cache, and may differ in page size.
pub fn check(policy: AnyPolicy, backend: Backend, mut dice: Dice<'_>) {
    let page_size = if backend == Backend::Direct { 4096 } else { dice.pick(&[64, 16, 512]) };
    let allocators = [
        Allocator::Global,
        Allocator::Global,
        Allocator::Equal,
        Allocator::Proportional,
        Allocator::WorkingSet,
    ];
    let weights = dice.pick(&[[1, 1], [1, 1], [1, 2], [1, 8], [4, 2]]);
    // Both files can then have a page at once.
    let least = weights[0] + weights[1];
    let builder = PageCache::builder()
        .page_size(page_size)
        .frames(least + dice.pick(&[0, 1, 2, 6, 31, 62]))
        .policy(policy);
    let has_daemon = dice.below(4) == 1;
    let cache = builder
        .daemon(has_daemon)
        .read_ahead(dice.flip())
        .allocator(dice.pick(&allocators))
        .build()
        .unwrap();
    let folder = (backend != Backend::Memory).then(|| tempfile::tempdir().unwrap());
    let mut files = [("a", weights[0]), ("b", weights[1])].map(|(name, weight)| {
        let path = folder.as_ref().map(|folder| folder.path().join(name)).unwrap_or_default();
        let subject =
            Subject { backend, memory: MemoryDevice::new(), path, page_size: page_size * weight };
        (subject.attach(&cache), subject, Vec::<u8>::new(), usize::MAX)
    });
    let mut serial = 0_u8;
    while !dice.is_spent() {
        let (file, subject, model, max) = &mut files[dice.below(2)];
        let (page, page_size) = (dice.below(MAX_PAGES), subject.page_size);
        let (start, number) = (page * page_size, page as u64);
        let offset = start + if dice.flip() { dice.below(page_size) } else { 0 };
        let len = dice.pick(&[1, page_size, 7, 0, 3 * page_size, 9 * page_size + 5]);
        serial = serial.wrapping_add(1);
        let data: Vec<u8> = (0..len).map(|at| serial.wrapping_add((at % 251) as u8) | 1).collect();
        match dice.below(38) {
            0..6 => {
                file.write_all_at(&data, offset as u64).unwrap();
                put(model, offset, &data);
            }
            6..12 => {
                let mut buf = vec![0xaa; len];
                match (file.read_exact_at(&mut buf, offset as u64), model.get(offset..offset + len))
                {
                    (Ok(()), Some(expected)) => assert_eq!(buf, expected),
                    (outcome, expected) => {
                        assert!(matches!((outcome, expected), (Err(Error::PastEnd { .. }), None)))
                    }
                }
            }
            12..17 if start >= model.len() => {
                assert!(matches!(file.read(number), Err(Error::PastEnd { .. })))
            }
            12..17 => {
                let mut expected = model[start..model.len().min(start + page_size)].to_vec();
                expected.resize(page_size, 0);
                assert_eq!(*file.read(number).unwrap().into_owned(), expected);
            }
            17..20 => {
                model.resize(model.len().max(start + page_size), 0);
                let mut guard = file.write(number).unwrap();
                (guard[offset - start], model[offset]) = (serial, serial);
                assert_eq!(*guard.downgrade(), model[start..][..page_size]);
            }
            20 => {
                put(model, start, &vec![0; page_size]);
                (file.overwrite(number).unwrap()[0], model[start]) = (serial, serial);
            }
            21 | 22 => {
                file.set_len(offset as u64).unwrap();
                model.resize(offset, 0);
            }
            23 => {
                file.flush().unwrap();
                assert!(subject.stored() == *model, "the device differs after a flush");
            }
            24 => {
                file.close().unwrap();
                (*file, *max) = (subject.attach(&cache), usize::MAX);
            }
            25 => {
                let (mut cursor, mut rest) = (file.cursor(), Vec::new());
                cursor.seek(SeekFrom::Start(offset as u64)).unwrap();
                cursor.write_all(&[serial]).unwrap();
                put(model, offset, &[serial]);
                cursor.seek(SeekFrom::Current(-1)).unwrap();
                cursor.read_to_end(&mut rest).unwrap();
                assert!(rest == model[offset..]);
            }
            26 => file
                .advise(dice.pick(&[Advice::Normal, Advice::Sequential, Advice::Random]))
                .unwrap(),
            27 => file.will_need(number..number + 12).unwrap(),
            28 => file.dont_need(number..number + 12).unwrap(),
            29 => {
                file.flush_pages(number..number + 5).unwrap();
                file.discard(number..number + 5).unwrap();
            }
            30 => {
                // Reservations that take every frame would rightly starve the other file.
                *max = dice.pick(&[usize::MAX, 1, 2, 9]);
                file.set_frame_limits(usize::from(cache.frames() > least && dice.flip()), *max)
                    .unwrap();
            }
            31 => {
                let start = model.len().next_multiple_of(page_size);
                model.resize(start + page_size, 0);
                let mut guard = file.append().unwrap();
                assert_eq!((guard.page(), &*guard), ((start / page_size) as u64, &model[start..]));
                (guard[0], model[start]) = (serial, serial);
            }
            32 => match file.write_existing(number) {
                Ok(mut guard) => {
                    (guard[page_size - 1], model[start + page_size - 1]) = (serial, serial)
                }
                Err(error) => assert!(
                    matches!(error, Error::PastEnd { .. }) && start + page_size > model.len()
                ),
            },
            33 if start < model.len() => {
                let guard = file.upgradable_read(number).unwrap();
                assert_eq!(guard[0], model[start]);
                if dice.flip() {
                    model.resize(model.len().max(start + page_size), 0);
                    (guard.upgrade().unwrap()[0], model[start]) = (serial, serial);
                }
            }
            34 => {
                let scanned = Vec::from_iter(
                    file.scan(number..number + 20).flat_map(|page| page.unwrap().to_vec()),
                );
                let mut expected =
                    Vec::from_iter(model.iter().skip(start).take(20 * page_size).copied());
                expected.resize(expected.len().next_multiple_of(page_size), 0);
                assert!(scanned == expected);
            }
            35 => {
                while file.write_back(u64::MAX, 1 + page).unwrap() != 0 {}
                file.sync().unwrap();
                assert!(subject.stored() == *model, "the device differs after a checkpoint");
            }
            36 => cache.set_policy(dice.pick(AnyPolicy::NAMES).parse().unwrap()).unwrap(),
            _ => cache.resize(least + dice.pick(&[1, 3, 14, 68, 198])).unwrap(),
        }
        assert_eq!(file.len(), model.len() as u64);
        assert!(file.stats().unwrap().resident <= *max);
        cache.check_invariants().unwrap();
        // Read-ahead may be moving frames between the files.
        let resident =
            |(file, ..): &(PagedFile, _, _, _)| file.stats().unwrap().resident * file.page_size();
        assert!(
            has_daemon
                || files.iter().map(resident).sum::<usize>() <= cache.frames() * cache.page_size()
        );
    }
    for (file, subject, model, _) in files {
        drop(file);
        assert!(subject.stored() == model, "the device differs after a drop");
    }
    assert_eq!(cache.stats().free_pool, cache.frames(), "frames leaked");
}
