"""An ext4 filesystem in an image file: a small backing disk, or a guest on a volume."""

import contextlib
import fcntl
import os

from support import mounts, needs
from support.commands import run, wait_until
from support.syscalls import opened

FIFREEZE, FITHAW = 0xC0045877, 0xC0045878


class Disk:
    def __init__(self, image, path, size_bytes):
        needs.loop_devices()
        needs.programs("mkfs.ext4", "losetup")
        self.image = image
        self.path = path
        path.mkdir()
        with open(image, "xb") as file:
            file.truncate(size_bytes)
        run("mkfs.ext4", "-q", "-b", 4096, "-m", 0, image)

    def mount(self):
        run("mount", "-t", "ext4", "-o", "loop", self.image, self.path)
        return self

    def unmount(self):
        run("umount", self.path)
        wait_until(lambda: not run("losetup", "-j", self.image).stdout, "the image is let go")

    @contextlib.contextmanager
    def frozen(self):
        """Writes wait meanwhile. A child could not thaw it: closing our files may wait for them."""
        with opened(self.path, os.O_RDONLY) as fd:
            fcntl.ioctl(fd, FIFREEZE)
            try:
                yield
            finally:
                fcntl.ioctl(fd, FITHAW)

    def cut_power(self):
        """Drops all that was not synced. Every call fails until the disk is mounted again."""
        needs.programs("xfs_io")
        run("xfs_io", "-x", "-c", "shutdown", self.path)

    def close(self):
        if mounts.at(self.path):
            self.unmount()
