"""A volume in Ceph's S3 gateway on loopback: the round trip, and cold reads."""

import contextlib
import os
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


def measure(source, home, endpoint, rounds):
    bucket, url = f"{endpoint}/{source.name}", f"s3://{source.name}"
    run(*CURL, "-X", "PUT", bucket)
    passphrase = home / "passphrase"
    passphrase.write_text("benchmark")
    access = ["--endpoint", endpoint, "--passphrase-file", passphrase]
    options = f"passphrase_file={passphrase},local_size=256M"
    volume = Volume(home, ["--remote", url, *access], ["-o", options])
    try:
        with new_volume(verify=False) as local:
            fill(local, source)
            writing = seconds_for(fill, volume, source)
            peak_bytes, store_bytes = volume.peak_bytes(), disk_bytes(volume.store)
            listing = ElementTree.fromstring(run(*CURL, f"{bucket}?list-type=2&prefix=packs%2F"))
            packs = [f"{bucket}/{key.text}" for key in listing.findall(".//{*}Key")]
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
    header = ["Set", "Write and checkpoint", "Cold read", "curl", "Local volume"]
    print_table("In a bucket", [*header, "Cold ÷ the longer", "STORE", "Memory"], rows)
