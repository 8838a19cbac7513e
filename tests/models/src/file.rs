//! Cached files equal plain byte vectors, whatever is done to them.

use std::io::{Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use clockhand_pages::device::{
    DirectDevice, FileDevice, MemoryDevice, MmapDevice, Model, ModelDevice,
};
use clockhand_pages::{Advice, Allocator, AnyPolicy, Error, PageCache, PagedFile};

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
}

impl Subject {
    #[expect(unsafe_code, reason = "maps a private file")]
    fn attach(&self, cache: &PageCache) -> PagedFile {
        // SAFETY: only this device changes the file.
        let map = || unsafe { MmapDevice::open_or_create(&self.path) }.unwrap();
        let file = match self.backend {
            Backend::Memory => cache.attach(self.memory.clone()),
            Backend::File => cache.attach(FileDevice::open_or_create(&self.path).unwrap()),
            Backend::Mmap => cache.attach(map()),
            Backend::ModelledMmap => cache.attach(ModelDevice::new(map(), Model::DISK)),
            Backend::Direct => cache.attach(DirectDevice::open_or_create(&self.path).unwrap()),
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

/// Checks two files that share a cache.
pub fn check(policy: AnyPolicy, backend: Backend, mut dice: Dice<'_>) {
    let page_size = if backend == Backend::Direct { 4096 } else { dice.pick(&[64, 16, 512]) };
    let allocators = [
        Allocator::Global,
        Allocator::Global,
        Allocator::Equal,
        Allocator::Proportional,
        Allocator::WorkingSet,
    ];
    let builder = PageCache::builder()
        .page_size(page_size)
        .frames(dice.pick(&[2, 3, 4, 8, 33, 64]))
        .policy(policy);
    let cache = builder
        .daemon(dice.below(4) == 1)
        .read_ahead(dice.flip())
        .allocator(dice.pick(&allocators))
        .build()
        .unwrap();
    let folder = (backend != Backend::Memory).then(|| tempfile::tempdir().unwrap());
    let mut files = ["a", "b"].map(|name| {
        let path = folder.as_ref().map(|folder| folder.path().join(name)).unwrap_or_default();
        let subject = Subject { backend, memory: MemoryDevice::new(), path };
        (subject.attach(&cache), subject, Vec::<u8>::new(), usize::MAX)
    });
    let mut serial = 0_u8;
    while !dice.is_spent() {
        let (file, subject, model, max) = &mut files[dice.below(2)];
        let page = dice.below(MAX_PAGES);
        let (start, number) = (page * page_size, page as u64);
        let offset = start + if dice.flip() { dice.below(page_size) } else { 0 };
        let len = dice.pick(&[1, page_size, 7, 0, 3 * page_size, 9 * page_size + 5]);
        serial = serial.wrapping_add(1);
        let data: Vec<u8> = (0..len).map(|at| serial.wrapping_add((at % 251) as u8) | 1).collect();
        match dice.below(32) {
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
                file.set_frame_limits(usize::from(cache.frames() > 2 && dice.flip()), *max)
                    .unwrap();
            }
            _ => cache.resize(dice.pick(&[3, 5, 16, 70, 200])).unwrap(),
        }
        assert_eq!(file.len(), model.len() as u64);
        assert!(file.stats().unwrap().resident <= *max);
        cache.check_invariants().unwrap();
    }
    for (file, subject, model, _) in files {
        drop(file);
        assert!(subject.stored() == model, "the device differs after a drop");
    }
    assert_eq!(cache.stats().free_pool, cache.frames(), "frames leaked");
}
