"""A volume in Ceph's S3 gateway on loopback: the round trip, cold reads, and catalog copies."""

import contextlib
import os
import random
import shutil
import statistics
import subprocess
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from benchmarks.measure import MIB, disk_bytes, drain, drop_caches, print_table, run, seconds_for
from benchmarks.volume import Volume, new_volume

TESTS = Path(__file__).parents[1]
CURL = ["curl", "-sSf", "--noproxy", "*", "--aws-sigv4", "aws:amz:us-east-1:s3"]
CURL += ["-u", "test:testsecret", "-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"]


@contextlib.contextmanager
def ceph(home):
    subprocess.run([TESTS.parent / "packaging/install-packages", "ceph"], check=True, stdout=2)
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(AWS_ACCESS_KEY_ID="test", AWS_SECRET_ACCESS_KEY="testsecret", no_proxy="*")
    try:
        yield run(TESTS / "s3-server", "start", home).decode().strip()
    finally:
        run(TESTS / "s3-server", "stop", home)


def read_all(volume, source):
    drop_caches()
    return seconds_for(drain, "tar", "-C", volume.path, "-cf", "-", source.name)


def fill(volume, source):
    run("cp", "-r", source, volume.path)
    run("dedupfs-ctl", "checkpoint", volume.path)


def volume_in_new_bucket(name, home, endpoint):
    """Also returns the options that reach it."""
    run(*CURL, "-X", "PUT", f"{endpoint}/{name}")
    passphrase = home / "passphrase"
    passphrase.write_text("benchmark")
    access = ["--endpoint", endpoint, "--passphrase-file", passphrase]
    options = f"passphrase_file={passphrase},local_size=256M"
    return Volume(home, ["--remote", f"s3://{name}", *access], ["-o", options]), access


def sizes_in(bucket, prefix=""):
    listing = ElementTree.fromstring(run(*CURL, f"{bucket}?list-type=2&prefix={prefix}"))
    assert listing.findtext("{*}IsTruncated") == "false"
    objects = listing.findall("{*}Contents")
    return {each.findtext("{*}Key"): int(each.findtext("{*}Size")) for each in objects}


def measure_copies(home, endpoint, rounds, files=1_000_000, changes=50):
    """What a checkpoint uploads, packs included, after 100 files at random have changed."""
    volume, access = volume_in_new_bucket("copies", home, endpoint)
    generator = random.Random(0)

    def write(number):
        (volume.path / str(number // 1000) / str(number)).write_bytes(generator.randbytes(100))

    def attach():
        seconds = []
        for _ in range(rounds):
            words = ["attach", "--read-only", "s3://copies", home / "reader", *access]
            seconds.append(seconds_for(run, "dedupfs-ctl", *words))
            shutil.rmtree(home / "reader")
        return statistics.median(seconds)

    try:
        for number in range(files):
            if number % 1000 == 0:
                (volume.path / str(number // 1000)).mkdir()
            write(number)
        run("dedupfs-ctl", "gc", volume.path)
        # With no chain to go on with, the next copy is a full one.
        volume.unmount()
        for spare in volume.store.glob("backup/*.zst"):
            spare.unlink()
        volume.mount()
        write(0)
        run("dedupfs-ctl", "checkpoint", volume.path)
        full_bytes = max(spare.stat().st_size for spare in volume.store.glob("backup/*.zst"))
        before, seen, sent_bytes, seconds = attach(), sizes_in(f"{endpoint}/copies"), 0, []
        for _ in range(changes):
            for number in generator.sample(range(files), 100):
                write(number)
            seconds.append(seconds_for(run, "dedupfs-ctl", "checkpoint", volume.path))
            now = sizes_in(f"{endpoint}/copies")
            sent_bytes += sum(size for name, size in now.items() if name not in seen)
            seen |= now
        after = attach()
    finally:
        volume.unmount()
    shutil.rmtree(volume.store)
    each = sent_bytes / changes
    row = [f"{full_bytes / 1e6:.1f} MB", f"{each / 1e6:.2f} MB", f"{each / full_bytes:.2%}"]
    row += [f"{time:.1f} s" for time in (statistics.median(seconds), before, after)]
    header = ["A full copy", "Uploaded by each", "Share", "Checkpoint", "Attach before", "After"]
    print_table(f"{changes} checkpoints of {files:,} files", header, [row])


def measure(source, home, endpoint, rounds):
    bucket, url = f"{endpoint}/{source.name}", f"s3://{source.name}"
    volume, access = volume_in_new_bucket(source.name, home, endpoint)
    try:
        with new_volume(verify=False) as local:
            fill(local, source)
            writing = seconds_for(fill, volume, source)
            peak_bytes, store_bytes = volume.peak_bytes(), disk_bytes(volume.store)
            packs = [f"{bucket}/{key}" for key in sizes_in(bucket, "packs%2F")]
            times = []
            for _ in range(rounds):
                volume.unmount()
                shutil.rmtree(volume.store)
                run("dedupfs-ctl", "attach", url, volume.store, *access)
                volume.mount()
                local.remount()
                downloading = seconds_for(drain, *CURL, *packs)
                times.append([read_all(volume, source), downloading, read_all(local, source)])
                peak_bytes = max(peak_bytes, volume.peak_bytes())
        run("diff", "-r", source, volume.path / source.name)
    finally:
        volume.unmount()
    run("fsck.dedupfs", "--verify-data", *access[2:], volume.store)
    shutil.rmtree(volume.store)
    cold, *yardsticks = medians = [statistics.median(column) for column in zip(*times)]
    return [
        f"`{source.name}`",
        *(f"{seconds:.1f} s" for seconds in [writing, *medians]),
        f"{cold / max(yardsticks):.2f}",
        *(f"{size / MIB:.0f} MiB" for size in (store_bytes, peak_bytes)),
    ]


def report(options):
    with tempfile.TemporaryDirectory() as home, ceph(Path(home, "ceph")) as endpoint:
        rows = [
            measure(options.corpus / name, Path(home), endpoint, options.rounds)
            for name in ("big", "random")
            if name in (options.only or [name])
        ]
        if "copies" in (options.only or ["copies"]):
            measure_copies(Path(home), endpoint, options.rounds)
    header = ["Set", "Write and checkpoint", "Cold read", "curl", "Local volume"]
    print_table("In a bucket", [*header, "Cold ÷ the longer", "STORE", "Memory"], rows)
