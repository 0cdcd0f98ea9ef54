"""Deltas, reclaiming and snapshots, through a real mount."""

import json
import os
import random
import shutil
import statistics
import subprocess
import tempfile
import time

from benchmarks.measure import GIB, KIB, MIB, drain, drop_caches, run, seconds_for, timed
from benchmarks.volume import new_volume, stat


def round_trip(corpus):
    for name in ("tars", "images", "trees", "big", "random"):
        command = [
            "/usr/bin/time",
            "-f",
            "%M",
            "dedupfs-stat",
            "--json",
            "--estimate",
            corpus / name,
        ]
        estimate = subprocess.run(command, check=True, capture_output=True)
        with new_volume() as volume:
            run("cp", "-a", corpus / name, volume.path)
            peak = volume.peak_bytes()
            size, whole = volume.size(), volume.size(with_backup=True)
            run("diff", "-r", "--no-dereference", corpus / name, volume.path / name)
        print(
            f"{name}: equal; {size / 1e6:.1f} MB and {(whole - size) / 1e6:.1f} MB of spare copies;",
            f"daemon {peak // MIB} MiB;",
            f"estimate {json.loads(estimate.stdout)['disk_bytes'] / whole - 1:+.1%}",
            f"in {int(estimate.stderr) // KIB} MiB",
        )


def shifted_copy(corpus):
    with new_volume() as volume:
        run("cp", corpus / "random", volume.path)
        before = volume.size(with_backup=True)
        with open(corpus / "random", "rb") as source, open(volume.path / "copy", "wb") as copy:
            for _ in range(2):
                copy.write(os.urandom(100) + source.read(GIB // 2))
        print(f"a shifted copy adds {(volume.size(with_backup=True) - before) / 1e6:.2f} MB")


def deleting(_):
    def fill(volume, numbers):
        for number in numbers:
            generator = random.Random(number)
            (volume.path / str(number)).write_bytes(
                generator.randbytes(generator.randrange(200 * KIB))
            )

    def delete(volume, numbers):
        for number in numbers:
            (volume.path / str(number)).unlink()

    with new_volume() as fresh:
        fill(fresh, range(1, 3000, 2))
        survivors = fresh.size()
    for is_asked in (True, False):
        with new_volume() as volume:
            fill(volume, range(3000))
            sizes = [volume.size()]
            for first in (0, 1):
                delete(volume, range(first, 3000, 2))
                volume.gc() if is_asked else time.sleep(30)
                sizes.append(volume.size())
        print(
            f"{'gc' if is_asked else '30 s idle'}: {sizes[0] / 1e6:.0f} MB;",
            f"half deleted, {sizes[1] / survivors:.3f} of a fresh volume;",
            f"all deleted, {sizes[2] / 1e6:.2f} MB",
        )


def overwriting(corpus):
    with new_volume() as volume, tempfile.NamedTemporaryFile() as copy:
        file = volume.path / "file"
        run("cp", corpus / "random", file)
        generator = random.Random(1)
        with open(file, "r+b", buffering=0) as opened:
            for _ in range(3 * GIB // (4 * KIB)):
                offset = generator.randrange(GIB // (4 * KIB)) * 4 * KIB
                os.pwrite(opened.fileno(), generator.randbytes(4 * KIB), offset)
        volume.gc()
        size, before = volume.size(), stat(volume.path)["unique_bytes"]
        run("cp", file, copy.name)
        run("cp", copy.name, volume.path / "copy")
        shared = 1 - (stat(volume.path)["unique_bytes"] - before) / GIB
        print(f"overwritten: {size / GIB:.3f} GiB after gc; {shared:.2%} shared with a copy")


def generations(corpus):
    def cold_read(volume, name):
        volume.unmount()
        drop_caches()
        volume.mount()
        return seconds_for(drain, "cat", volume.path / name)

    for source in (corpus / "random", min((corpus / "big").iterdir())):
        for edits in (200, 1000, 5000):
            with open(source, "rb") as opened:
                content = bytearray(opened.read(64 * MIB))
            generator = random.Random(edits)
            with new_volume() as volume:
                sizes = []
                for generation in range(1, 31):
                    for _ in range(edits):
                        at = generator.randrange(len(content) - 16)
                        content[at : at + 16] = generator.randbytes(16)
                    (volume.path / str(generation)).write_bytes(content)
                    if generation % 10 == 0:
                        sizes.append(volume.size())
                first, last = (
                    statistics.median(cold_read(volume, name) for _ in range(5))
                    for name in ("1", "30")
                )
            print(
                f"{source.name}, {edits} edits a generation: {sizes[2] / 1e6:.0f} MB;",
                f"21-30 add {(sizes[2] - sizes[1]) / (sizes[1] - sizes[0]):.2f} times 11-20;",
                f"the last reads in {last / first:.2f} times the first's {first:.3f} s",
            )


def snapshot(_):
    with new_volume() as volume:
        (volume.path / "0").mkdir()
        for number in range(1000):
            (volume.path / "0" / str(number)).write_text(str(number))
        for number in range(1, 500):
            run("dedupfs-ctl", "clone", volume.path / "0", volume.path / str(number))
        volume.gc()
        before = volume.size()
        finds = [timed("find", volume.path) for _ in range(2)]
        seconds = timed("dedupfs-ctl", "snapshot", "create", volume.path)
        print(
            f"{stat(volume.path)['files']} files: a snapshot takes {seconds:.3f} s",
            f"and adds {volume.size() - before} bytes;",
            f"find takes {finds[0]:.2f} s, and {finds[1]:.2f} s from the kernel's cache",
        )


def exclusive(corpus):
    for name in ("images", "trees"):
        with new_volume() as volume:
            run("cp", "-a", corpus / name, volume.path)
            versions = sorted((volume.path / name).iterdir())
            for version in versions if name == "trees" else []:
                for number in range(50):
                    (version / f"unrelated-{number}").write_bytes(os.urandom(20 * KIB))
            errors = []
            for index in (each for each in (0, 3, 1, 4, 2) if each < len(versions)):
                volume.gc()
                before = stat(volume.path)["stored_bytes"]
                predicted = stat(versions[index])["exclusive_bytes"]
                shutil.rmtree(versions[index]) if name == "trees" else versions[index].unlink()
                volume.gc()
                errors.append(predicted / (before - stat(volume.path)["stored_bytes"]) - 1)
        print(f"{name}: exclusive_bytes is off by", ", ".join(f"{error:+.2%}" for error in errors))


SCENARIOS = [round_trip, shifted_copy, deleting, overwriting, generations, snapshot, exclusive]


def report(options):
    print("\n## Scenarios\n")
    for scenario in SCENARIOS:
        if scenario.__name__ in (options.only or [scenario.__name__]):
            scenario(options.corpus)
