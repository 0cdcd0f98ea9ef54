"""The mount table, and mount namespaces."""

import contextlib
import os
import re
from pathlib import Path
from typing import NamedTuple

from support import syscalls
from support.commands import run

# For `Volume.mount`: the daemon cannot see the processes that call it.
OWN_PIDS = ("unshare", "--pid", "--kill-child")


class Mount(NamedTuple):
    source: str
    path: Path
    type: str
    options: list


def table():
    def unescape(field):
        return os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), field))

    lines = Path("/proc/self/mounts").read_bytes().splitlines()
    rows = [[unescape(field) for field in line.split(b" ")] for line in lines]
    return [Mount(row[0], Path(row[1]), row[2], row[3].split(",")) for row in rows]


def at(path):
    """The topmost mount on `path`, or None."""
    return next((mount for mount in reversed(table()) if mount.path == path), None)


def detach(path, by_force=False):
    """Takes a mount away even if it is busy or dead. Force also fails the calls that wait on it."""
    if os.geteuid() == 0:
        flags = syscalls.MNT_DETACH | (syscalls.MNT_FORCE if by_force else 0)
        syscalls.call("umount2", os.fsencode(path), flags)
    else:
        run("fusermount3", "-uz", path)


def detach_all(is_unwanted):
    for mount in reversed(table()):
        if is_unwanted(mount) and at(mount.path):
            # Its directory may have been removed since the table was read.
            with contextlib.suppress(FileNotFoundError):
                detach(mount.path)


@contextlib.contextmanager
def covered(path):
    """Has a mount point lead elsewhere, but not its bind mounts."""
    run("mount", "--make-private", path)
    run("mount", "-t", "tmpfs", "cover", path)
    try:
        yield
    finally:
        run("umount", path)


@contextlib.contextmanager
def private_namespace():
    """Moves this process into a copy of the mount table that nothing else sees."""
    directory = os.getcwd()
    with (
        syscalls.opened("/proc/self/ns/mnt", os.O_RDONLY) as original,
        syscalls.opened("/", os.O_RDONLY) as root,
    ):
        syscalls.call("unshare", syscalls.CLONE_NEWNS)
        try:
            run("mount", "--make-rprivate", "/")
            yield
        finally:
            syscalls.call("unshare", syscalls.CLONE_FS)
            syscalls.call("setns", original, syscalls.CLONE_NEWNS)
            # That has also left any chroot that the tests run in.
            os.fchdir(root)
            os.chroot(".")
            os.chdir(directory)
