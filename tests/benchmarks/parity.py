"""What parity costs, beside a volume that has none."""

import os
import statistics

from benchmarks.measure import KIB, drain, drop_caches, note, print_table, run, seconds_for
from benchmarks.volume import new_volume

MOUNTS = 1000


def measure(source, percent):
    def write():
        run("cp", "-a", source, volume.path)
        volume.sync()
        os.sync()

    drain("tar", "-cf", "-", source)
    with new_volume("--parity", percent, verify=False) as volume:
        os.sync()
        writing = seconds_for(write)
        size = volume.size(with_backup=True)
        drop_caches()
        reading = seconds_for(drain, "tar", "-C", volume.path, "-cf", "-", source.name)
    note(f"{source.name}, parity {percent}: {size} bytes, {writing:.2f} s, {reading:.2f} s")
    return size, writing, reading


def compare(source, rounds):
    """The two take turns at going first."""
    ratios = []
    for number in range(rounds):
        order = ["2", "none"] if number % 2 == 0 else ["none", "2"]
        figures = {percent: measure(source, percent) for percent in order}
        ratios.append([ours / plain for ours, plain in zip(figures["2"], figures["none"])])
    return [f"`{source.name}`", *(f"{statistics.median(column):.3f}" for column in zip(*ratios))]


def size_after_gc(mounts):
    with new_volume() as volume:
        for number in range(MOUNTS):
            (volume.path / str(number)).write_bytes(os.urandom(KIB))
            if number < mounts - 1:
                volume.remount()
        volume.gc()
        return volume.size(with_backup=True)


def report(options):
    chosen = options.only or ["big", "random", "mounts"]
    sources = [options.corpus / name for name in ("big", "random") if name in chosen]
    rows = [compare(source, options.rounds) for source in sources]
    print_table("With parity ÷ without", ["Set", "STORE", "Time to write", "Time to read"], rows)
    if "mounts" in chosen:
        many, one = size_after_gc(MOUNTS), size_after_gc(1)
        print(
            f"\n{MOUNTS} files of 1 KiB, after gc: {many / 1e6:.2f} MB from a mount for each,",
            f"{many / one:.2f} times that from one mount",
        )
