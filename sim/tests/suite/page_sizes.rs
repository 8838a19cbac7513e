//! The page cache's recordings with several page sizes.

use std::process::Command;

use clockhand_sim::{Capacity, TraceOptions};

use crate::support::{accesses, assert_refused, clockhand, number, outcome, read, read_with, rows};

/// The same eight requests, for two pages of 4 KiB and two of 16 KiB.
const FIXTURES: [&str; 2] = ["trace-sizes.csv", "trace-sizes-later.csv"];

fn on(fixture: &str, arguments: &str) -> Command {
    let mut command = clockhand(arguments);
    command
        .arg(format!("{}/../adapters/pages/tests/fixtures/{fixture}", env!("CARGO_MANIFEST_DIR")));
    command
}

/// Whether the command succeeds, and its standard error.
fn remarks(fixture: &str, arguments: &str) -> (bool, String) {
    let output = on(fixture, arguments).output().unwrap();
    (output.status.success(), String::from_utf8(output.stderr).unwrap())
}

#[test]
fn a_capacity_in_bytes_weighs_each_page() {
    for fixture in FIXTURES {
        let results = rows(&mut on(fixture, "sim -p lru -c 32KiB,36KiB,40KiB"));
        let column = |name| results.iter().map(|row| number(row, name)).collect::<Vec<_>>();
        assert_eq!(column("misses"), [7.0, 5.0, 4.0], "{fixture}");
        assert_eq!((column("requests")[0], column("distinct_keys")[0]), (8.0, 4.0));
        assert!((column("byte_hit_ratio")[2] - 28.0 / 68.0).abs() < 1e-4, "{fixture}");

        let stats = &rows(&mut on(fixture, "stats"))[0];
        assert_eq!((number(stats, "footprint"), number(stats, "mean_size")), (40960.0, 8704.0));
    }
}

#[test]
fn a_run_that_does_not_weigh_pages_says_so() {
    for fixture in FIXTURES {
        assert_eq!(number(&rows(&mut on(fixture, "sim -p lru -c 3"))[0], "misses"), 5.0);
        for (arguments, is_noted) in [
            ("sim -c 3", true),
            ("sim -c 50%,1MiB", true),
            ("sim -c 3 --steps", true),
            ("sim", true),
            ("sim -c 1MiB --target 10%", true),
            ("replay -p lru --device memory", true),
            ("vm --frames 16", true),
            ("sim -c 1MiB", false),
            ("sim --bytes", false),
            ("sim -c 3 --size-column none", false),
        ] {
            let (succeeded, notes) = remarks(fixture, arguments);
            assert!(succeeded, "{arguments}: {notes}");
            assert_eq!(notes.contains("whatever its size"), is_noted, "{arguments}: {notes}");
        }
    }
    let (succeeded, notes) = remarks("trace.csv", "sim -c 3");
    assert!(succeeded && !notes.contains("whatever its size"), "{notes}");
}

#[test]
fn a_page_size_is_refused_or_warned_of() {
    let (succeeded, notes) = remarks(FIXTURES[1], "sim --page-size 4096");
    assert!(
        !succeeded && notes.contains("line 5") && notes.contains("leave out --page-size"),
        "{notes}"
    );
    let (succeeded, notes) = remarks(FIXTURES[0], "sim --page-size 4096");
    assert!(succeeded && notes.contains("the results are wrong"), "{notes}");

    let addresses =
        read_with("op,key,size\nR,8192,8192\n", |it| it.page_size = Some(4096)).unwrap();
    assert_eq!(addresses.keys(), [2, 3]);
}

#[test]
fn sizes_may_begin_anywhere() {
    let row = |at: u64, is_large: bool| {
        let (key, size) =
            if is_large { ((1 << 44) + at % 37, 65536) } else { (at * at % 701, 512) };
        (format!("{},{key}", if at.is_multiple_of(5) { 'W' } else { 'R' }), size)
    };
    let settings: [fn(&mut TraceOptions); 5] = [
        |_| {},
        |it| it.warm_up = 64,
        |it| it.warm_up = 5000,
        |it| it.sample = Some(0.5),
        |it| it.size_column = Some("none".into()),
    ];
    for before in [0, 1, 2, 64, 998, 999, 1000, 4096, 5000, 9999, 10_000] {
        let (mut whole, mut later) = (String::from("op,key,size\n"), String::from("op,key\n"));
        for (fields, size) in (0..before).map(|at| row(at, false)) {
            whole += &format!("{fields},{size}\n");
            later += &format!("{fields}\n");
        }
        later += "op,key,size=512\n";
        for (fields, size) in (before..10_000).map(|at| row(at, at % 3 == 0)) {
            let line = format!("{fields},{size}\n");
            whole += &line;
            later += &line;
        }
        for set in settings {
            let [whole, later] = [&whole, &later].map(|text| {
                let trace = read_with(text, set).unwrap();
                let capacity =
                    trace.footprint().map_or(Capacity::Entries(99), |all| Capacity::Bytes(all / 2));
                (accesses(&trace), trace.footprint(), outcome(&trace, "lru", capacity))
            });
            assert!(whole == later, "after {before} rows");
        }
    }
}

#[test]
fn a_damaged_change_to_sizes_is_refused() {
    for (rest, expected) in [
        ("op,key,size=0\n", ["line 3", "page size"]),
        ("op,key,size=\n", ["line 3", "page size"]),
        ("op,key,size=4096\nR,2\n", ["line 4", "a size"]),
        ("op,key,size=4096\nR,2,4096,1\n", ["line 4", "4 fields"]),
        ("op,key,size=4096\nop,key,size=8192\n", ["line 4", "size=8192"]),
    ] {
        assert_refused(read(format!("op,key\nR,1\n{rest}")), &expected);
    }
}
