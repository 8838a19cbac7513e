//! The suites under criterion, for following one contender over time.

use std::time::Duration;

use criterion::{Criterion, criterion_group, criterion_main};

fn suites(criterion: &mut Criterion) {
    // Building a cell takes seconds, so a filter is applied to suites before criterion sees them.
    let filter = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let suites = clockhand_benches::suites::all();
    let named =
        |name: &str| filter.as_ref().is_some_and(|filter| filter.split('/').next() == Some(name));
    let any_named = suites.iter().any(|suite| named(suite.name));
    for suite in suites.iter().filter(|suite| !any_named || named(suite.name)) {
        for cell in &suite.cells {
            let mut group = criterion.benchmark_group(format!("{}/{}", suite.name, cell.name));
            group
                .sample_size(10)
                .warm_up_time(Duration::from_millis(200))
                .measurement_time(Duration::from_secs(1));
            for (name, mut run) in (cell.build)() {
                group.bench_function(name, |bencher| bencher.iter_custom(&mut run));
            }
        }
    }
}

criterion_group!(benches, suites);
criterion_main!(benches);
