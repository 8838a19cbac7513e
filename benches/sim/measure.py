#!/usr/bin/env python3
"""Measures the simulator, and prints Markdown tables.

    measure.py speed [TRACE]...    against libCacheSim (pip install libcachesim), each on one core
    measure.py scale               time and memory from 10 to 100 million requests
    measure.py sampling TRACE...   the error of --sample

A TRACE for `speed` holds one decimal key a line, perhaps compressed with zstd. Times are CPU time,
user plus system, and rivals take turns, so that a busy machine affects both alike. Linux only.
"""

import argparse
import csv
import json
import os
import statistics
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
THEIR_NAMES = {"lru": "LRU", "arc": "ARC", "s3-fifo": "S3FIFO"}
# Small keys, as page numbers are, then large scattered ones, which cost clockhand a hash look-up.
WORKLOADS = ["zipf:keys=100k:requests=5m", "ycsb-c:keys=10m:from=1000g:requests=5m"]

# Only the simulation is timed for libCacheSim, not Python's start or the cache's construction.
# For clockhand it is the whole process.
THEIR_RUN = """
import sys, time, libcachesim as lcs
path, policy, capacity, hashpower = sys.argv[1:]
params = lcs.ReaderInitParam(ignore_obj_size=True)
reader = lcs.TraceReader(path, lcs.TraceType.ORACLE_GENERAL_TRACE, params)
cache = getattr(lcs, policy)(int(capacity), hashpower=int(hashpower))
start = time.thread_time()
miss_ratio, _ = cache.process_trace(reader)
print(time.thread_time() - start, miss_ratio)
"""


def build():
    command = "cargo build --release -p clockhand-sim --bin clockhand --message-format json-render-diagnostics"
    lines = subprocess.check_output(command.split(), cwd=ROOT, text=True).splitlines()
    return next(path for line in lines if (path := json.loads(line).get("executable")))


def sim(clockhand, *arguments):
    """The rows that `clockhand sim` prints, its CPU seconds, and its peak memory in MiB."""
    command = [clockhand, "sim", *map(str, arguments), "--output", "csv"]
    with tempfile.TemporaryFile("w+") as notes:
        child = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=notes, text=True)
        rows = list(csv.DictReader(child.stdout))
        _, status, usage = os.wait4(child.pid, 0)
        if status != 0:
            notes.seek(0)
            sys.exit(notes.read())
    return rows, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def generate(clockhand, workload, path):
    with open(path, "wb") as out:
        subprocess.run([clockhand, "gen", workload, "--trace-format", "oracle-general"], stdout=out, check=True)


def convert(trace, path):
    keys = subprocess.check_output(["zstd", "-dcf", trace]).split()
    Path(path).write_bytes(b"".join(struct.pack("<IQIq", 0, int(key), 1, -1) for key in keys))


def table(*headings):
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def race(clockhand, path, name, rounds):
    for policy, their_name in THEIR_NAMES.items():
        ours, theirs = [], {}
        for _ in range(rounds):
            (result,), seconds, _ = sim(clockhand, path, "-p", policy, "-c", "10%", "--jobs", 1)
            ours.append(seconds)
            capacity, requests = int(result["capacity"]), int(result["requests"])
            # Their default table, and one that fits the cache. The faster counts.
            for hashpower in (24, capacity.bit_length() + 1):
                arguments = map(str, [path, their_name, capacity, hashpower])
                printed = subprocess.check_output([sys.executable, "-c", THEIR_RUN, *arguments])
                seconds, miss_ratio = map(float, printed.split()[-2:])
                theirs.setdefault(hashpower, []).append(seconds)
                if round(miss_ratio * requests) != int(result["misses"]):
                    sys.exit(f"{policy} on {name}: {result['misses']} misses, against {miss_ratio * requests}")
        times = statistics.median(ours), min(map(statistics.median, theirs.values()))
        rates = (f"{requests / seconds / 1e6:.1f}" for seconds in times)
        row(name, f"{capacity:,}", policy, *rates, f"{times[1] / times[0]:.1f}×")


def speed(clockhand, path, options):
    table("Trace", "Capacity", "Policy", "clockhand, M/s", "libCacheSim, M/s", "Ratio")
    for workload in WORKLOADS:
        generate(clockhand, workload, path)
        race(clockhand, path, workload, options.rounds)
    for trace in options.traces:
        convert(trace, path)
        race(clockhand, path, Path(trace).name.split(".")[0], options.rounds)


def scale(clockhand, path, options):
    table("Requests", "Keys", "CPU seconds", "ns a request", "Peak memory, MiB")
    generate(clockhand, "zipf:keys=200k:requests=100m", path)
    runs = {millions: [] for millions in (10, 20, 50, 100)}
    for _ in range(options.rounds):
        for millions, results in runs.items():
            arguments = ["-p", ",".join(THEIR_NAMES), "-c", "10%", "--jobs", 1, "--limit", f"{millions}m"]
            results.append(sim(clockhand, path, *arguments))
    for millions, results in runs.items():
        keys = int(results[0][0][0]["distinct_keys"])
        seconds = statistics.median(result[1] for result in results)
        peak = max(result[2] for result in results)
        row(f"{millions}M", f"{keys:,}", f"{seconds:.2f}", f"{seconds * 1000 / millions:.0f}", f"{peak:.0f}")


def sampling(clockhand, _path, options):
    """Errors in points of hit ratio, by the entries that the sampled cache holds."""
    policies = ["-p", "lru,arc,s3-fifo,lirs,opt"]
    bands = {"under 100": 100, "100 to 999": 1000, "1,000 or more": float("inf")}
    errors = {}
    for trace in options.traces:
        exact, _, _ = sim(clockhand, trace, *policies, "-c", "1%,5%,10%,25%")
        capacities = ",".join(dict.fromkeys(result["capacity"] for result in exact))
        for rate in (0.1, 0.01):
            estimates, _, _ = sim(clockhand, trace, *policies, "-c", capacities, "--sample", rate)
            for truth, estimate in zip(exact, estimates, strict=True):
                band = next(name for name, end in bands.items() if int(truth["capacity"]) * rate < end)
                error = 100 * abs(float(truth["hit_ratio"]) - float(estimate["hit_ratio"]))
                errors.setdefault((rate, band), []).append(error)
    table("Sample", "Entries in the sampled cache", "Cases", "Mean error", "Worst error")
    for rate in (0.1, 0.01):
        for band in reversed(bands):
            if found := errors.get((rate, band)):
                row(f"{rate:.0%}", band, len(found), f"{statistics.mean(found):.2f}", f"{max(found):.2f}")


def main():
    measures = {"speed": speed, "scale": scale, "sampling": sampling}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("traces", nargs="*", metavar="TRACE")
    parser.add_argument("--rounds", type=int, default=3, help="runs of which the median counts")
    options = parser.parse_intermixed_args()
    if options.measure == "sampling" and not options.traces:
        parser.error("sampling needs at least one trace")
    with tempfile.TemporaryDirectory() as folder:
        measures[options.measure](build(), Path(folder) / "trace.bin", options)


if __name__ == "__main__":
    main()
