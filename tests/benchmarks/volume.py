"""A scratch volume, mounted with default settings."""

import contextlib
import json
import os
import tempfile
import time
from pathlib import Path

from benchmarks.measure import KIB, disk_bytes, run, start_daemon


def stat(*arguments):
    return json.loads(run("dedupfs-stat", "--json", *arguments))


class Volume:
    def __init__(self, home, mkfs_options=(), mount_options=()):
        self.store = home / "store"
        self.path = home / "mount"
        self.path.mkdir(exist_ok=True)
        self.daemon = None
        self.mount_options = mount_options
        run("mkfs.dedupfs", self.store, *mkfs_options)
        self.mount()

    def mount(self, *options):
        words = ["dedupfs", "-f", self.store, self.path, *self.mount_options, *options]
        self.daemon = start_daemon(*words)
        while not os.path.ismount(self.path):
            assert self.daemon.poll() is None
            time.sleep(0.001)

    def unmount(self):
        if self.daemon:
            run("dedupfs-ctl", "unmount", self.path)
            self.daemon.wait()
            self.daemon = None

    def remount(self):
        self.unmount()
        self.mount()

    def sync(self):
        run("sync", self.path)

    def gc(self):
        self.unmount()
        run("dedupfs-ctl", "gc", self.store)
        self.mount()

    def size(self, *, with_backup=False):
        """STORE after an unmount."""
        self.unmount()
        size = disk_bytes(self.store, *[] if with_backup else ["--exclude=backup"])
        self.mount()
        return size

    def peak_bytes(self):
        """The most that the daemon has had resident."""
        status = Path(f"/proc/{self.daemon.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * KIB


@contextlib.contextmanager
def new_volume(*mkfs_options, verify=True):
    with tempfile.TemporaryDirectory() as home:
        volume = Volume(Path(home), mkfs_options)
        try:
            yield volume
        finally:
            volume.unmount()
        if verify:
            run("fsck.dedupfs", "--verify-data", volume.store)
