//! The file devices against the ways of real system calls.

use std::io::{ErrorKind, IoSliceMut};
use std::thread;

use clockhand_pages::PageCache;
use clockhand_pages::device::{Device, DirectDevice, FileDevice, OpenOptions};

use crate::support::*;

fn pattern(len: usize) -> Vec<u8> {
    (0..len).map(|at| (at % 251) as u8).collect()
}

#[test]
fn a_vectored_read_of_over_1024_buffers_is_split_exactly() {
    for_each_file_device(|kind, _, device| {
        let bytes = pattern(2050 * 4096 + 10);
        device.write_all_at(&bytes, 0).unwrap();
        let mut memory = vec![0; bytes.len() + 4096];
        let start = memory.as_ptr().align_offset(4096);
        let read = &mut memory[start..][..bytes.len()];
        let mut bufs: Vec<_> = read.chunks_mut(4096).map(IoSliceMut::new).collect();
        device.read_exact_vectored_at(&mut bufs, 0).unwrap();
        assert!(*read == bytes, "{kind}");
    });
}

#[test]
fn a_read_that_comes_up_short_is_an_error() {
    for_each_file_device(|kind, _, device| {
        device.set_len(4096).unwrap();
        let (mut first, mut second) = ([0; 4000], [0; 4192]);
        let vectored = device
            .read_exact_vectored_at(&mut [&mut first[..], &mut second].map(IoSliceMut::new), 0);
        for outcome in [vectored, device.read_exact_at(&mut [0; 8192], 0)] {
            assert_eq!(outcome.unwrap_err().kind(), ErrorKind::UnexpectedEof, "{kind}");
        }
    });
}

#[test]
#[ignore = "needs over 2 GiB of memory"]
fn a_read_of_more_than_one_call_can_move_is_completed() {
    let folder = tempfile::tempdir().unwrap();
    let device = FileDevice::open_or_create(folder.path().join("sparse")).unwrap();
    let mut buf = vec![0; (1 << 31) + 4096];
    device.write_all_at(b"end", buf.len() as u64 - 3).unwrap();
    device.read_exact_vectored_at(&mut [IoSliceMut::new(&mut buf)], 0).unwrap();
    assert!(buf.ends_with(b"end"));
}

/// A limit on the size of files makes the system stop a write part of the way.
#[test]
#[cfg(unix)]
fn a_write_that_comes_up_short_is_an_error() {
    const LIMITED: &str = "CLOCKHAND_TEST_LIMITED";
    if std::env::var_os(LIMITED).is_some() {
        return for_each_file_device(|kind, _, device| {
            let error = device.write_all_at(&pattern(1 << 20), 0).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::FileTooLarge, "{kind}");
            assert!(device.len().unwrap() > 0, "{kind}");
        });
    }
    let mut command = std::process::Command::new("sh");
    command.args(["-c", "trap '' XFSZ; ulimit -f 64; exec \"$@\"", "sh"]);
    command.arg(std::env::current_exe().unwrap()).env(LIMITED, "1");
    let output = only_this_test(&mut command).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
}

#[test]
fn files_keep_their_exact_length_from_empty_to_odd_and_back() {
    for_each_file_device(|kind, path, device| {
        let file = PageCache::builder().frames(64).build().unwrap().attach(device).unwrap();
        for len in [0, 1, 5 * 4096 + 777, 4096, 513, 0] {
            file.set_len(0).unwrap();
            file.write_all_at(&pattern(len), 0).unwrap();
            file.flush().unwrap();
            file.discard(..).unwrap();
            let mut read = vec![0; len];
            file.read_exact_at(&mut read, 0).unwrap();
            assert!(read == pattern(len), "{kind}: {len}");
            // Elsewhere, the lock may keep even this reader out.
            assert!(!cfg!(unix) || std::fs::read(path).unwrap() == read, "{kind}: {len}");
        }
    });
}

#[test]
fn devices_take_any_address_offset_and_length() {
    for_each_file_device(|kind, _, device| {
        let (bytes, mut read) = (pattern(10_001), vec![0; 10_001]);
        for offset in [0, 4096, 77] {
            device.write_all_at(&bytes[1..], offset).unwrap();
            device.read_exact_at(&mut read[1..], offset).unwrap();
            assert!(read == bytes, "{kind}: {offset}");
        }
    });
}

#[test]
fn direct_io_finds_its_alignment_and_refuses_smaller_pages() {
    let folder = tempfile::tempdir().unwrap();
    let Some(device) = try_open("direct", &folder.path().join("file")).unwrap() else { return };
    assert!([512, 1024, 2048, 4096].contains(&device.alignment()));
    let error = plain(2).build().unwrap().attach(device).unwrap_err();
    assert!(error.to_string().contains("alignment"), "{error}");
}

#[test]
#[cfg(unix)]
fn a_refusal_of_direct_io_says_what_to_use_instead() {
    let folder = tempfile::tempdir().unwrap();
    let error = DirectDevice::open_with(&folder, OpenOptions::new().read_only(true)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unsupported);
    assert!(error.to_string().contains("use FileDevice"), "{error}");
}

#[test]
fn no_access_races_a_change_of_length() {
    for_each_file_device(|_, _, device| {
        let bytes = pattern(1 << 16);
        device.write_all_at(&bytes, 0).unwrap();
        thread::scope(|scope| {
            let until = Until::default();
            until.repeat(scope, |_| {
                let mut read = vec![0; bytes.len()];
                device.write_all_at(&bytes, 0).and(device.read_exact_at(&mut read, 0)).unwrap();
                assert!(read == bytes);
            });
            (1..100).for_each(|step| device.set_len(step << 20).unwrap());
        });
    });
}

#[test]
fn a_file_has_one_writer_or_many_readers_unless_locking_is_off() {
    for_each_file_device(|kind, path, device| {
        let (writer, reader) = (OpenOptions::new(), OpenOptions::new().read_only(true));
        let open = |options| FileDevice::open_with(path, options);
        for options in [writer, reader] {
            assert_eq!(open(options).unwrap_err().kind(), ErrorKind::WouldBlock, "{kind}");
        }
        open(writer.lock(false)).unwrap();
        drop(device);
        let _readers = [open(reader).unwrap(), open(reader).unwrap()];
        assert!(open(writer).is_err());
    });
}

#[cfg(all(target_os = "linux", not(clockhand_portable)))]
mod linux {
    use std::os::unix::fs::{FileExt, MetadataExt};

    use super::*;

    #[test]
    fn a_map_takes_disk_space_only_for_what_is_written() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("sparse");
        let device = try_open("mmap", &path).unwrap().unwrap();
        for _ in 0..2 {
            // What was reserved before a shrink is not any more.
            device.set_len(0).and(device.set_len(128 << 20)).unwrap();
            (0..32).for_each(|at| device.write_all_at(&[1; 4096], at << 22).unwrap());
            device.sync().unwrap();
            assert!((32 * 4096..=32 << 16).contains(&(path.metadata().unwrap().blocks() * 512)));
            // The second time there is no hole, and it goes through the map.
            for byte in [2, 3] {
                device.write_all_at(&vec![byte; 4 << 20], 0).unwrap();
                assert!(std::fs::read(&path).unwrap()[..4 << 20].iter().all(|&read| read == byte));
            }
        }
    }

    #[test]
    fn a_file_can_be_created_in_a_folder_that_cannot_be_listed() {
        use std::os::unix::{fs::PermissionsExt, process::CommandExt};
        const FOLDER: &str = "CLOCKHAND_TEST_FOLDER";
        if let Some(folder) = std::env::var_os(FOLDER) {
            assert!(std::fs::read_dir(&folder).is_err());
            return drop(
                FileDevice::open_or_create(std::path::Path::new(&folder).join("file")).unwrap(),
            );
        }
        let folder = tempfile::tempdir().unwrap();
        let set_mode =
            |mode| std::fs::set_permissions(&folder, PermissionsExt::from_mode(mode)).unwrap();
        set_mode(0o333);
        // Through this path, a user who cannot reach the build folder can still run the program.
        let mut command = std::process::Command::new("/proc/self/exe");
        if std::fs::read_dir(&folder).is_ok() {
            command.uid(65_534);
        }
        let output = only_this_test(command.env(FOLDER, folder.path())).output();
        set_mode(0o700);
        let Ok(output) = output else { return skip("it cannot run as another user") };
        assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
    }

    #[test]
    fn a_block_device_has_its_true_size_and_keeps_it() {
        struct Loop(String);
        impl Drop for Loop {
            fn drop(&mut self) {
                let _ = std::process::Command::new("losetup").args(["--detach", &self.0]).status();
            }
        }
        let image = tempfile::NamedTempFile::new().unwrap();
        image.as_file().set_len(1 << 20).unwrap();
        let made = std::process::Command::new("losetup")
            .args(["--find", "--show"])
            .arg(image.path())
            .output();
        let Some(made) = made.ok().filter(|made| made.status.success()) else {
            return skip("it cannot make a loop device");
        };
        let disk = Loop(String::from_utf8(made.stdout).unwrap().trim().into());
        for (byte, kind) in (1..).zip(FILE_DEVICES) {
            let Some(device) = try_open(kind, disk.0.as_ref()).unwrap() else { continue };
            let file = PageCache::builder().build().unwrap().attach(device).unwrap();
            assert_eq!((file.len(), file.read(255).unwrap()[0]), (1 << 20, byte - 1), "{kind}");
            file.write(255).unwrap().fill(byte);
            assert_eq!(file.set_len(4096).unwrap_err().kind(), ErrorKind::Unsupported);
            file.close().unwrap();
        }
    }

    /// The kernel's flags for the mapping at an address.
    fn mapping_flags(address: usize) -> String {
        let holds_frame = |line: &str| {
            let (start, end) = line.split(' ').next()?.split_once('-')?;
            let parse = |text| usize::from_str_radix(text, 16).ok();
            Some((parse(start)?..parse(end)?).contains(&address))
        };
        let maps = std::fs::read_to_string("/proc/self/smaps").unwrap();
        let mut lines = maps.lines().skip_while(|line| holds_frame(line) != Some(true));
        lines.find(|line| line.starts_with("VmFlags")).unwrap().into()
    }

    #[test]
    fn frames_are_left_out_of_child_processes() {
        let (_cache, file, _probe) = setup(plain(2), 1);
        assert!(mapping_flags(file.read(0).unwrap().as_ptr().addr()).contains(" dc"));
    }

    fn has_memory(address: usize) -> bool {
        let (map, mut entry) = (std::fs::File::open("/proc/self/pagemap").unwrap(), [0; 8]);
        map.read_exact_at(&mut entry, (address / rustix::param::page_size() * 8) as u64).unwrap();
        // Present, or swapped.
        u64::from_ne_bytes(entry) >> 62 != 0
    }

    #[test]
    fn memory_that_moves_to_another_page_size_leaves_the_first() {
        let unit = rustix::param::page_size();
        let cache = plain(1024).page_size(unit).build().unwrap();
        let mut touched = std::collections::BTreeSet::new();
        let files = [1, 256, 4].map(|weight| {
            let options = clockhand_pages::FileOptions::new().page_size(weight * unit);
            cache.attach_with(clockhand_pages::device::MemoryDevice::new(), options).unwrap()
        });
        for file in files.iter().cycle().take(4) {
            for _ in 0..1536 * unit / file.page_size() {
                touched
                    .extend(file.append().unwrap().chunks(unit).map(|part| part.as_ptr().addr()));
            }
            assert_eq!(touched.iter().filter(|&&address| has_memory(address)).count(), 1024);
        }
        assert!(touched.len() >= 3 * 1024);
    }

    #[test]
    fn shrinking_gives_memory_back() {
        let cache = plain(2048).page_size(4096).build().unwrap();
        let file = cache.attach(clockhand_pages::device::MemoryDevice::new()).unwrap();
        let frames: Vec<_> =
            (0..2048).map(|page| file.overwrite(page).unwrap().as_ptr().addr()).collect();
        assert_eq!(frames.iter().filter(|&&address| has_memory(address)).count(), 2048);
        cache.resize(16).unwrap();
        assert!(
            frames.iter().filter(|&&address| has_memory(address)).count()
                <= 16 * rustix::param::page_size() / 4096
        );
        if !std::path::Path::new("/sys/kernel/mm/transparent_hugepage").exists() {
            return skip("this kernel has no huge pages");
        }
        // Or the kernel would fill in the huge pages around the frames that are left.
        let mut released = frames.iter().filter(|&&address| !has_memory(address)).step_by(100);
        assert!(released.all(|&address| mapping_flags(address).contains(" nh")));
        cache.resize(2048).unwrap();
        assert!(frames.iter().step_by(100).all(|&address| mapping_flags(address).contains(" hg")));
    }
}
