"""Speed and space beside the peers. Each round goes through every system, so all meet the same
machine."""

import collections
import contextlib
import hashlib
import json
import os
import statistics
import subprocess
import tempfile
from pathlib import Path

from benchmarks import chart
from benchmarks.measure import (
    GIB,
    KIB,
    MIB,
    drain,
    drop_caches,
    note,
    print_table,
    run,
    seconds_for,
    timed,
)
from benchmarks.systems import BACKUP_TOOLS, PEERS, SYSTEMS, Filesystem

SETS = ["big", "tars", "images", "random", "trees"]
SETS_READ_BACK = ["big", "random", "trees"]
FIO_SECONDS = 4
FIO_JOBS = {
    "4 KiB random read": ["--rw=randread"],
    "4 KiB random write": ["--rw=randwrite", "--end_fsync=1"],
    "4 KiB write and fsync": ["--rw=randwrite", "--fsync=1"],
}

# The most that dedupfs's time may be, as a multiple of the fastest of those named.
TIME_TARGETS = {
    "write `big`": [(0.5, PEERS)],
    "write `tars`": [(0.7, PEERS)],
    "write `images`": [(0.7, PEERS)],
    "write `random`": [(0.5, PEERS)],
    "read `big`": [(0.6, PEERS)],
    "read `random`": [(0.6, PEERS)],
    "`cat` `big`": [],
    "`cat` `random`": [],
    "write `trees`": [(1.2, ["floor"]), (0.6, ["zfs-fuse"])],
    "read `trees`": [(1.3, ["floor"]), (0.6, ["zfs-fuse"])],
    "`import` `trees`": [(0.7, BACKUP_TOOLS)],
    "`export` `trees`": [(0.6, BACKUP_TOOLS)],
    "`rsync` `trees`": [(2, ["ext4"])],
    "the same, with every core busy": [],
    "verify `big`": [(0.5, ["restic"])],
}


class Samples:
    def __init__(self):
        self._values = collections.defaultdict(lambda: collections.defaultdict(list))

    def add(self, work, system, value):
        note(f"{work}, {system}: {value:.6g}")
        self._values[work][system].append(value)

    def repeat(self, work, system, as_work):
        self._values[as_work][system].append(self._values[work][system][-1])

    def most(self, work, system):
        return max(self._values[work][system], default=0)

    def medians(self, work):
        return {system: statistics.median(each) for system, each in self._values[work].items()}


def durably(write, *arguments):
    write(*arguments)
    os.sync()


def note_memory(samples, name, system):
    if name == "dedupfs":
        samples.add("memory", name, system.volume.peak_bytes())


@contextlib.contextmanager
def started(name):
    with tempfile.TemporaryDirectory() as home, SYSTEMS[name](Path(home)) as system:
        system.start()
        yield system


@contextlib.contextmanager
def every_core_busy():
    with contextlib.ExitStack() as stack:
        for _ in os.sched_getaffinity(0):
            loop = stack.enter_context(subprocess.Popen(["sh", "-c", "while :; do :; done"]))
            stack.callback(loop.kill)
        yield


def measure_import(samples, source):
    with started("dedupfs") as system:
        drain("tar", "-cf", "-", source)
        os.sync()
        words = "dedupfs-ctl", "import", source, system.path / source.name
        samples.add("`import` `trees`", "dedupfs", seconds_for(durably, run, *words))
        note_memory(samples, "dedupfs", system)
        system.restart()
        drop_caches()
        words = "dedupfs-ctl", "export", system.path / source.name
        samples.add("`export` `trees`", "dedupfs", seconds_for(drain, *words))
        note_memory(samples, "dedupfs", system)


def measure_rsync(samples, name, source):
    def copy(system):
        run("rsync", "-a", source, system.path)
        run("sync", system.path)

    for work, load in [
        ("`rsync` `trees`", contextlib.nullcontext),
        ("the same, with every core busy", every_core_busy),
    ]:
        with started(name) as system:
            drain("tar", "-cf", "-", source)
            os.sync()
            with load():
                samples.add(work, name, seconds_for(durably, copy, system))
            note_memory(samples, name, system)


def measure_set(samples, name, system, source):
    drain("tar", "-cf", "-", source)
    os.sync()
    samples.add(f"write `{source.name}`", name, seconds_for(durably, system.write, source))
    note_memory(samples, name, system)
    system.restart()
    samples.add(f"`{source.name}`", name, system.size() / 1e6)
    if source.name in SETS_READ_BACK:
        drop_caches()
        samples.add(f"read `{source.name}`", name, seconds_for(system.read, source))
        note_memory(samples, name, system)
    if source.name == "trees" and name in BACKUP_TOOLS:
        samples.repeat("write `trees`", name, "`import` `trees`")
        samples.repeat("read `trees`", name, "`export` `trees`")
    if source.name in ("big", "random") and name in ("dedupfs", "ext4"):
        system.restart()
        drop_caches()
        cat = ["bash", "-c", 'find "$0" -type f -exec cat {} + >/dev/null', system.path]
        samples.add(f"`cat` `{source.name}`", name, timed(*cat))
    if source.name == "big" and name == "restic":
        drop_caches()
        samples.add("verify `big`", name, seconds_for(system.verify))
    if source.name == "big" and name == "dedupfs":
        system.volume.unmount()
        drop_caches()
        samples.add("verify `big`", name, seconds_for(system.verify))
        system.volume.mount()
        measure_copies(samples, system.volume, source)


def measure_copies(samples, volume, source):
    def copy(*arguments):
        run("cp", *arguments)
        volume.sync()

    files = sorted(source.iterdir())
    total_bytes = sum(file.stat().st_size for file in files)
    drain("tar", "-cf", "-", source)
    seconds = seconds_for(copy, "-a", source, volume.path / "again")
    samples.add("duplicates", "dedupfs", total_bytes / seconds / 1e9)
    block = os.urandom(64 * KIB)
    hashing = seconds_for(lambda: [hashlib.sha256(block) for _ in range(GIB // len(block))])
    samples.add("duplicates", "yardstick", GIB / hashing / 1e9)
    inside = volume.path / source.name / files[0].name
    samples.add("cp", "dedupfs", seconds_for(copy, inside, volume.path / "copy"))


def measure_fio(samples, name, system):
    fio = ["fio", "--name=job", f"--filename={system.path}/file", "--size=2G", "--fallocate=none"]
    fio += ["--ioengine=psync", "--refill_buffers", "--randrepeat=0", "--output-format=json"]
    run(*fio, "--rw=write", "--bs=1M", "--end_fsync=1")
    for work, options in FIO_JOBS.items():
        system.restart()
        drop_caches()
        output = run(*fio, *options, "--bs=4k", "--time_based", f"--runtime={FIO_SECONDS}")
        (job,) = json.loads(output[output.index(b"{") :])["jobs"]
        samples.add(work, name, job["read"]["iops"] + job["write"]["iops"])


def measure_chunker(samples):
    in_cache = run("chunker-benchmark").decode().strip().split("\n\n")[0].splitlines()
    for system, prefix in (("dedupfs", "default"), ("yardstick", "FastCDC")):
        rates = [float(line.split()[-3]) for line in in_cache if line.startswith(prefix)]
        samples.add("chunker", system, max(rates))


def measure_round(samples, options):
    chosen = options.only or [*SETS, "rsync", "fio", "chunker"]
    names = [name for name in SYSTEMS if name in ["dedupfs", *(options.systems or SYSTEMS)]]
    for work in (work for work in [*SETS, "fio"] if work in chosen):
        for name in names:
            if name == "floor" and work != "trees":
                continue
            if work == "fio" and not issubclass(SYSTEMS[name], Filesystem):
                continue
            with started(name) as system:
                if work == "fio":
                    measure_fio(samples, name, system)
                else:
                    measure_set(samples, name, system, options.corpus / work)
    if "trees" in chosen:
        measure_import(samples, options.corpus / "trees")
    for name in names if "rsync" in chosen else []:
        if name in ("dedupfs", "ext4", "floor"):
            measure_rsync(samples, name, options.corpus / "trees")
    if "chunker" in chosen:
        measure_chunker(samples)


def figure(value):
    if value is None:
        return ""
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def verdict(ratio, limit, against, *, at_most=True):
    is_met = ratio <= limit if at_most else ratio >= limit
    shown = f"{ratio:.3f}" if ratio < 0.1 else f"{ratio:.2f}"
    return f"{shown} × {against}, target {limit:g}" + ("" if is_met else ": **missed**")


def against_least(medians, names):
    """Our figure over the lowest of theirs, and whose that is."""
    best = min((name for name in names if name in medians), key=medians.get, default=None)
    return best and (medians["dedupfs"] / medians[best], best)


def print_comparison(title, samples, works, names, judge):
    rows = []
    for work in works:
        if medians := samples.medians(work):
            rows.append(
                [work, *(figure(medians.get(name)) for name in names), judge(work, medians)]
            )
    print_table(title, ["", *names, "dedupfs is"], rows)


def judge_time(work, medians):
    ratios = [(limit, against_least(medians, names)) for limit, names in TIME_TARGETS[work]]
    return "; ".join(verdict(least[0], limit, least[1]) for limit, least in ratios if least)


def judge_rate(_, medians):
    least = against_least(medians, ["zfs-fuse"])
    return verdict(least[0], 1, least[1], at_most=False) if least else ""


def judge_space(_, medians):
    least = against_least(medians, [*PEERS, "btrfs"])
    return f"{least[0]:.2f} × {least[1]}" if least else ""


def print_yardsticks(samples, options):
    rows = []
    for key, work, against, limit in (
        ("duplicates", "write `big` again from outside", "one core's SHA-256", 0.8),
        ("chunker", "the default chunker, on one core", "scalar FastCDC", 6),
    ):
        if medians := samples.medians(key):
            ours, theirs = medians["dedupfs"], medians["yardstick"]
            judged = verdict(ours / theirs, limit, against, at_most=False)
            rows.append([work, f"{figure(ours)} GB/s", f"{figure(theirs)} GB/s", judged])
    if medians := samples.medians("cp"):
        sizes = [file.stat().st_size for file in sorted((options.corpus / "big").iterdir())]
        writing = samples.medians("write `big`")["dedupfs"] * sizes[0] / sum(sizes)
        judged = verdict(medians["dedupfs"] / writing, 0.05, "its share of writing `big`")
        work = f"`cp` of {sizes[0] / 1e9:.1f} GB within the volume"
        rows.append([work, f"{figure(medians['dedupfs'])} s", f"{figure(writing)} s", judged])
    if medians := samples.medians("the same, with every core busy"):
        busy, idle = medians["dedupfs"], samples.medians("`rsync` `trees`")["dedupfs"]
        judged = verdict(busy / idle, 3, "its time alone")
        rows.append(["`rsync` with every core busy", f"{figure(busy)} s", f"{figure(idle)} s", judged])
    if peak_bytes := samples.most("memory", "dedupfs"):
        rows.append(["the daemon's peak", f"{peak_bytes // MIB} MiB", "", "target 256"])
    print_table("Against other yardsticks", ["", "dedupfs", "yardstick", "dedupfs is"], rows)


def report(options):
    samples = Samples()
    for _ in range(options.rounds):
        measure_round(samples, options)
    storing = [name for name in SYSTEMS if name != "floor"]
    filesystems = [name for name in storing if issubclass(SYSTEMS[name], Filesystem)]
    print_comparison("MB on disk", samples, [f"`{name}`" for name in SETS], storing, judge_space)
    print_comparison("Seconds", samples, TIME_TARGETS, list(SYSTEMS), judge_time)
    print_comparison("Operations a second", samples, FIO_JOBS, filesystems, judge_rate)
    print_yardsticks(samples, options)
    if options.chart:
        panels = {
            "MB on disk": samples.medians("`big`"),
            "Seconds to write": samples.medians("write `big`"),
            "Seconds to read back": samples.medians("read `big`"),
        }
        title = "Two releases of the kernel source as tar files. Shorter is better."
        options.chart.write_text(chart.bars(title, panels, figure))
