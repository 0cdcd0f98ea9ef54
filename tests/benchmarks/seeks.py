"""What restoring the last of thirty nights would take on a spinning disk.

STORE lies on a loop device, whose requests the kernel's tracer lists.
"""

import contextlib
import os
import random
import re
import tempfile
from pathlib import Path

from benchmarks.measure import KIB, MIB, drain, drop_caches, print_table, run
from benchmarks.volume import Volume

NIGHTS = 30
DUMP_BYTES = 512 * MIB
SEEK_SECONDS = 0.010
DISK_BYTES_PER_SECOND = 150e6

# A disk passes over less than this in the time of a seek.
NEAR_BYTES = MIB

# For each kind of night: how many places change, and how many bytes at each.
CHANGES = {"small edits": (2000, 16), "rewritten stretches": (100, 256 * KIB)}


@contextlib.contextmanager
def mounted(path, *arguments):
    path.mkdir()
    run("mount", *arguments, path)
    try:
        yield path
    finally:
        run("umount", path)


def requests_during(home, disk, work):
    """The offset and the length of each read."""
    device = disk.stat().st_dev
    with mounted(home / "tracing", "-t", "tracefs", "none") as tracing:
        instance = tracing / "instances" / f"dedupfs-{os.getpid()}"
        instance.mkdir()
        try:
            event = instance / "events/block/block_rq_issue"
            (instance / "buffer_size_kb").write_text("16384")
            (event / "filter").write_text(f"dev == {os.major(device) << 20 | os.minor(device)}")
            (event / "enable").write_text("1")
            work()
            trace = (instance / "trace").read_text()
        finally:
            instance.rmdir()
    reads = re.findall(r"issue: \S+ R\S* \d+ \(\) (\d+) \+ (\d+)", trace)
    return [(512 * int(sector), 512 * int(count)) for sector, count in reads]


def seeks_and_bytes(requests):
    seeks = passed_bytes = end = 0
    for offset, length in requests:
        is_near = 0 <= offset - end <= NEAR_BYTES
        seeks += not is_near
        passed_bytes += length + (offset - end if is_near else 0)
        end = offset + length
    return seeks, passed_bytes


def write_nights(volume, source, places, length):
    with open(source, "rb") as opened:
        content = bytearray(opened.read(DUMP_BYTES))
    generator = random.Random(places)
    for night in range(1, NIGHTS + 1):
        for _ in range(places):
            at = generator.randrange(len(content) - length)
            content[at : at + length] = generator.randbytes(length)
        (volume.path / str(night)).write_bytes(content)
        volume.remount()


def measure(source, places, length):
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        home = Path(name)
        run("truncate", "--size=8G", home / "image")
        run("mkfs.ext4", "-q", home / "image")
        disk = stack.enter_context(mounted(home / "disk", "-o", "loop", home / "image"))
        # As a disk has by default.
        device = os.readlink(f"/sys/dev/block/{os.major(disk.stat().st_dev)}:{os.minor(disk.stat().st_dev)}")
        run("blockdev", "--setra", 256, f"/dev/{Path(device).name}")
        volume = Volume(disk)
        stack.callback(volume.unmount)
        write_nights(volume, source, places, length)
        drop_caches()
        restore = lambda: drain("cat", volume.path / str(NIGHTS))
        return seeks_and_bytes(requests_during(home, disk, restore))


def report(options):
    rows = []
    for source in (min((options.corpus / "big").iterdir()), options.corpus / "random"):
        for kind, (places, length) in CHANGES.items():
            seeks, passed_bytes = measure(source, places, length)
            rate = DUMP_BYTES / (seeks * SEEK_SECONDS + passed_bytes / DISK_BYTES_PER_SECOND) / 1e6
            verdict = f"{rate:.0f}, target 80" + ("" if rate >= 80 else ": **missed**")
            name = "`random`" if source.name == "random" else "source code"
            rows.append([name, kind, f"{seeks:,}", f"{passed_bytes / 1e6:,.0f}", verdict])
    header = ["Data", "Each night", "Seeks", "MB passed over", "MB/s"]
    print_table("Restoring from a spinning disk", header, rows)
