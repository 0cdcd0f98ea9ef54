"""How a volume's speed and memory change when it grows to ten times its size."""

import itertools
import os
import shutil
import statistics

from benchmarks.load import worst_listing, make_folders_to_list
from benchmarks.measure import (
    MIB,
    note,
    print_table,
    run,
    seconds_and_peak_bytes,
    seconds_for,
    timed,
)
from benchmarks.volume import new_volume, stat

PROBES = 3


class Chunks:
    """Incompressible chunks of 1 KiB, which is long enough to have a sketch."""

    unit = "chunks"
    sizes = [1_000_000, 10_000_000]
    step = 100_000
    mkfs_options = ["--avg", "1k"]

    def add_step(self, folder):
        with open(folder / "data", "wb") as file:
            for _ in range(100):
                file.write(os.urandom(self.step * 1024 // 100))


class Files:
    """Files of 200 bytes, no two alike, in directories of a thousand."""

    unit = "files"
    sizes = [100_000, 1_000_000]
    step = 10_000
    mkfs_options = []

    def add_step(self, folder):
        for number in range(self.step):
            if number % 1000 == 0:
                directory = folder / str(number)
                directory.mkdir()
            file = os.open(f"{directory}/file-{number}", os.O_WRONLY | os.O_CREAT | os.O_EXCL)
            os.write(file, os.urandom(200))
            os.close(file)


def measure(volume, kind, add_step):
    """Returns each figure with its format."""

    def add_durably():
        add_step()
        volume.sync()

    volume.sync()
    rate = kind.step / statistics.median(seconds_for(add_durably) for _ in range(PROBES))
    daemon_peak = volume.peak_bytes()
    totals = stat(volume.path)
    volume.unmount()
    catalog_bytes = (volume.store / "catalog.db").stat().st_size
    stats = [seconds_and_peak_bytes("dedupfs-stat", volume.store) for _ in range(9)]
    fsck_seconds, fsck_peak = seconds_and_peak_bytes("fsck.dedupfs", volume.store)
    mounts = []
    for _ in range(9):
        mounts.append(timed("dedupfs", volume.store, volume.path))
        run("dedupfs-ctl", "unmount", volume.path)

    volume.mount()
    first_write = seconds_for(lambda: ((volume.path / "x").write_bytes(b"x"), volume.sync()))
    steps = sorted(volume.path.glob("step-*"))
    shutil.rmtree(steps[0])
    listing = worst_listing(volume, "dedupfs-ctl", "gc", volume.path)
    shutil.rmtree(steps[1])
    daemon_peak = max(daemon_peak, volume.peak_bytes())
    volume.unmount()
    _, gc_peak = seconds_and_peak_bytes("dedupfs-ctl", "gc", volume.store)
    volume.mount()
    return {
        "written a second": f"{rate:,.0f}",
        "mount, ms": f"{statistics.median(mounts) * 1000:.0f}",
        "the first write and sync after it, s": f"{first_write:.2f}",
        "`dedupfs-stat`, ms": f"{statistics.median(each[0] for each in stats) * 1000:.0f}",
        "fsck, s": f"{fsck_seconds:.1f}",
        "the slowest `ls -l` during `gc`, ms": f"{listing * 1000:.0f}",
        "the daemon's peak, MiB": f"{daemon_peak / MIB:.0f}",
        "fsck's": f"{fsck_peak / MIB:.0f}",
        "`gc`'s, unmounted": f"{gc_peak / MIB:.0f}",
        "`dedupfs-stat`'s": f"{max(each[1] for each in stats) / MIB:.0f}",
        "catalog bytes for each": f"{catalog_bytes / totals[kind.unit]:.0f}",
    }


def grow_and_measure(kind):
    columns = {}
    numbers = itertools.count()
    with new_volume(*kind.mkfs_options, verify=False) as volume:

        def add_step():
            folder = volume.path / f"step-{next(numbers):04}"
            folder.mkdir()
            kind.add_step(folder)

        make_folders_to_list(volume)
        for size in kind.sizes:
            while stat(volume.path)[kind.unit] < size:
                add_step()
            heading = f"{size:,} {kind.unit}"
            columns[heading] = measure(volume, kind, add_step)
            note(heading, columns[heading])
    return columns


def report(options):
    columns = {}
    for kind in (Chunks(), Files()):
        if kind.unit in (options.only or [kind.unit]):
            columns |= grow_and_measure(kind)
    names = next(iter(columns.values()), [])
    rows = [[name, *(column[name] for column in columns.values())] for name in names]
    print_table("Scale", ["", *columns], rows)
