//! What cannot be read is refused with the file, the place and the cause.

use std::io::{Read, repeat};

use clockhand::internal::mix;
use clockhand_sim::{Format, Trace, TraceOptions};

use crate::support::{CODECS, assert_refused, read, read_with};

fn numbers(count: u64) -> String {
    (0..count).map(|at| format!("{}\n", mix(at) % 1000)).collect()
}

#[test]
fn an_archive_cut_anywhere_is_refused() {
    for (name, compress) in CODECS {
        let archive = compress(numbers(60_000).as_bytes());
        for len in [8, 100, archive.len() / 2, archive.len() - 1] {
            assert_refused(read(&archive[..len]), &[name, "cut off"]);
        }
    }
}

#[test]
fn an_archive_with_a_wrong_checksum_is_refused() {
    let mut archive = CODECS[0].1(numbers(5000).as_bytes());
    let checksum = archive.len() - 6;
    archive[checksum] ^= 1;
    assert_refused(read(archive), &["line 5001", "gzip", "damaged"]);
}

#[test]
fn endless_layers_of_compression_are_refused() {
    assert_refused(
        read((0..4).fold(b"1\n".to_vec(), |bytes, _| CODECS[1].1(&bytes))),
        &["more than 3 times"],
    );
}

#[test]
fn a_file_with_no_requests_is_refused() {
    assert_refused(read(""), &["empty"]);
    assert_refused(read(CODECS[0].1(b"")), &["empty"]);
    for text in ["\n\n", "\u{feff}", "# nothing\n", "op,key\n", "key\n", "==1== Lackey\n"] {
        assert_refused(read(text), &["no requests"]);
    }
}

#[test]
fn binary_noise_is_refused() {
    for (seed, words) in (0..300).zip([8, 30, 3000].into_iter().cycle()) {
        let noise: Vec<_> = (0..words).flat_map(|at| mix(seed << 32 | at).to_le_bytes()).collect();
        assert_refused(read(&noise), &["byte ", "binary"]);
        assert_refused(read([numbers(2000).as_bytes(), &noise].concat()), &["line 200"]);
    }
}

#[test]
fn other_containers_are_named() {
    assert_refused(read(b"PK\x03\x04\x14\0"), &["zip"]);
    assert_refused(read(b"BZh91AY&SY\x01"), &["bzip2"]);
    assert_refused(read(b"\xff\xfe\0\x001\0\0\0"), &["UTF-32"]);
    assert_refused(read("<!DOCTYPE html>\n<p>Not found\n"), &["HTML"]);
}

#[test]
fn an_endless_line_or_quote_is_refused() {
    let endless = |start: &'static str, byte| {
        Trace::read("input", start.as_bytes().chain(repeat(byte)), &TraceOptions::default())
    };
    assert_refused(endless("1\n2\n", b'7'), &["line 3", "1 MiB"]);
    assert_refused(endless("key,size\n\"a,1\n", b'\n'), &["line 2", "quote"]);
    assert_refused(endless("", 0), &["byte 0", "binary"]);
    assert_refused(read("key,size\n\"a,1\nb,2\n"), &["line 2", "quote"]);
}

#[test]
fn an_absurd_block_count_is_refused() {
    assert_refused(read("1 8 0 0\n5 4000000000 0 1\n"), &["line 2", "4000000000", "limit"]);
    assert_refused(read("1 8 0 0\n5 18446744073709551615 0 1\n"), &["line 2", "64-bit"]);
    assert_refused(
        read("1,hm,0,Read,0,512,1\n2,hm,0,Read,0,99999999999999,1\n"),
        &["line 2", "limit"],
    );
    assert_refused(read("1,hm,0,Read,18446744073709551615,512,1\n"), &["line 1", "64-bit"]);
}

#[test]
fn a_binary_file_that_ends_within_a_record_is_refused() {
    assert_refused(
        read_with([1; 10], |options| options.format = Some(Format::U32Le)),
        &["byte 8", "cut off"],
    );
}

#[test]
fn a_bad_line_is_refused_by_number() {
    let table = |last: &str| format!("op,key,size\n{}{last}", "R,1,10\r\n".repeat(2000));
    for (last, cause) in [
        ("R", "column 3"),
        ("R,,10", "column 2"),
        ("X,1,10", "operation"),
        ("R,1,ten", "size"),
        ("R,Total,10", "a number"),
        ("R,1,234,10", "4 fields"),
        ("R,1.30532E+19,10", "lost digits"),
        ("R,1\0,10", "0x00"),
    ] {
        assert_refused(read(table(last)), &["line 2002", cause]);
    }
    assert_refused(read(numbers(50) + "Total\n"), &["line 51", "--trace-format text"]);
    assert_refused(read("1\n2\n3 4\n5\n6\n7\n"), &["line 3", "one key"]);
}

#[test]
fn options_that_leave_nothing_are_refused() {
    assert_refused(read_with("1\n2\n", |options| options.warm_up = 2), &["warm-up"]);
    assert_refused(read_with("1\n2\n", |options| options.sample = Some(1e-9)), &["raise --sample"]);
    assert_refused(read_with("1\n2\n", |options| options.sample = Some(f64::NAN)), &["--sample"]);
    assert_refused(read_with("1\n2\n", |options| options.page_size = Some(0)), &["--page-size"]);
}
