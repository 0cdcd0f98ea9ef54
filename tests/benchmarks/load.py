"""How a mount answers when it is very busy, and what it does when it is idle."""

import concurrent.futures
import contextlib
import itertools
import os
import subprocess
import time
from pathlib import Path

from benchmarks.measure import KIB, MIB, print_table, timed
from benchmarks.volume import new_volume, stat

FOLDERS_TO_LIST = 200
LISTING_GAP_SECONDS = 0.05


def make_folders_to_list(volume):
    for number in range(FOLDERS_TO_LIST):
        folder = volume.path / "listed" / str(number)
        folder.mkdir(parents=True)
        for name in "abcde":
            (folder / name).touch()


def worst_listing(volume, *words):
    """The slowest `ls -l` while a program runs. Each is of a folder that the kernel has to ask for."""
    worst = 0
    with subprocess.Popen(words, stdout=subprocess.DEVNULL) as program:
        for number in itertools.count():
            if number % FOLDERS_TO_LIST == 0:
                Path("/proc/sys/vm/drop_caches").write_text("2")
            folder = volume.path / "listed" / str(number % FOLDERS_TO_LIST)
            worst = max(worst, timed("ls", "-l", folder))
            time.sleep(LISTING_GAP_SECONDS)
            if program.poll() is not None:
                break
    assert program.returncode == 0
    return worst


def many_writers(_):
    def write(folder):
        folder.mkdir()
        for number in range(200):
            with open(folder / str(number), "wb") as file:
                file.write(os.urandom(4 * MIB if number % 20 == 0 else 8 * KIB))
                if number % 10 == 0:
                    file.flush()
                    os.fsync(file.fileno())

    with new_volume() as volume, concurrent.futures.ThreadPoolExecutor(32) as pool:
        writers = [pool.submit(write, volume.path / str(number)) for number in range(32)]
        wal_bytes = stats = 0
        while not all(writer.done() for writer in writers):
            stat(volume.path)
            stats += 1
            with contextlib.suppress(FileNotFoundError):
                wal_bytes = max(wal_bytes, (volume.store / "catalog.db-wal").stat().st_size)
        errors = sum(writer.exception() is not None for writer in writers)
        return (
            "32 writers of 200 files each, with `dedupfs-stat` in a loop",
            f"{errors} errors, {stats} reports; the WAL reaches {wal_bytes / MIB:.0f} MiB, "
            f"and the daemon {volume.peak_bytes() / MIB:.0f} MiB",
        )


def many_open_files(_):
    with new_volume() as volume, contextlib.ExitStack() as stack:
        files = [
            stack.enter_context(open(volume.path / str(number), "wb", buffering=0))
            for number in range(1000)
        ]
        for file in files * 8:
            file.write(os.urandom(128 * KIB))
        return (
            "1,000 open files, written in turn to 1 MiB each",
            f"the daemon reaches {volume.peak_bytes() / MIB:.0f} MiB",
        )


def large_copy(corpus):
    with new_volume() as volume:
        make_folders_to_list(volume)
        volume.remount()
        worst = worst_listing(volume, "cp", "-a", corpus / "big", corpus / "random", volume.path)
        return "`ls -l` while `big` and `random` go in", f"the slowest takes {worst * 1000:.0f} ms"


def idle(corpus):
    def activity(pid):
        threads = Path(f"/proc/{pid}/task").iterdir()
        nanoseconds = sum(int((each / "schedstat").read_text().split()[0]) for each in threads)
        counts = dict(line.split(": ") for line in Path(f"/proc/{pid}/io").read_text().splitlines())
        return nanoseconds, int(counts["syscr"]) + int(counts["syscw"])

    with new_volume() as volume:
        timed("cp", "-a", corpus / "tars", volume.path)
        time.sleep(45)
        before = activity(volume.daemon.pid)
        time.sleep(20)
        after = activity(volume.daemon.pid)
        return (
            "20 idle seconds, once the spare catalog copy is taken",
            f"{after[0] - before[0]} ns of CPU, {after[1] - before[1]} reads and writes",
        )


def report(options):
    cases = [many_writers, many_open_files, large_copy, idle]
    chosen = [case for case in cases if case.__name__ in (options.only or [case.__name__])]
    print_table("Under load", ["", "Result"], [case(options.corpus) for case in chosen])
