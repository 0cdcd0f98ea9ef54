"""Changing a file takes away its setuid and setgid bits and its capabilities.

Writes that bypass the page cache leave this to the daemon, so each kind of handle is tried.
"""

import os
import stat
import struct

import pytest

from support.syscalls import KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE, fallocate, opened
from support.users import OWNER, STRANGER, acting_as

HANDLES = {
    "write-only": os.O_WRONLY,
    "append": os.O_WRONLY | os.O_APPEND,
    "read-write": os.O_RDWR,
    "O_DIRECT": os.O_RDWR | os.O_DIRECT,
}
CAP_NET_RAW = struct.pack("<5I", 0x02000001, 1 << 13, 0, 0, 0)


def copy_within(fd):
    with opened(f"/proc/self/fd/{fd}", os.O_RDONLY) as source:
        os.copy_file_range(source, fd, 1, 0, 2)


CHANGES = {
    "write": lambda fd: os.write(fd, b"new"),
    "truncate": lambda fd: os.ftruncate(fd, 1),
    "fallocate": lambda fd: fallocate(fd, 0, 0, 1),
    "punch": lambda fd: fallocate(fd, PUNCH_HOLE | KEEP_SIZE, 0, 1),
    "zero": lambda fd: fallocate(fd, ZERO_RANGE, 0, 1),
    "copy_file_range": copy_within,
}


@pytest.fixture
def file(shared_volume):
    path = shared_volume / "file"
    path.write_text("content")
    os.chown(path, OWNER.uid, OWNER.gid)
    path.chmod(0o777)
    # With nothing cached and no other handle, a write-only open is sure to bypass the cache.
    shared_volume.remount()
    return path


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def change_privileged(file, flags, when, grant, change):
    """Opens the file and changes it as a stranger. Root grants the privilege `when` it says."""
    if when == "before the open":
        grant()
    with opened(file, flags) as fd:
        if when == "after the open":
            grant()
        with acting_as(STRANGER):
            change(fd)


@pytest.mark.parametrize("when", ["before the open", "after the open"])
@pytest.mark.parametrize("handle", HANDLES)
def test_a_write_clears_setuid_and_setgid(shared_volume, file, handle, when):
    change_privileged(
        file, HANDLES[handle], when, lambda: file.chmod(0o6777), lambda fd: os.write(fd, b"new")
    )
    for _ in shared_volume.before_and_after_remount():
        assert mode_of(file) == 0o777


@pytest.mark.parametrize("when", ["before the open", "after the open"])
@pytest.mark.parametrize("handle", ["write-only", "read-write"])
def test_a_write_clears_capabilities(shared_volume, file, handle, when):
    def grant():
        os.setxattr(file, "security.capability", CAP_NET_RAW)

    change_privileged(file, HANDLES[handle], when, grant, lambda fd: os.write(fd, b"new"))
    for _ in shared_volume.before_and_after_remount():
        assert "security.capability" not in os.listxattr(file)


@pytest.mark.parametrize("when", ["before the open", "after the open"])
@pytest.mark.parametrize("handle", ["write-only", "read-write"])
@pytest.mark.parametrize("change", CHANGES)
def test_a_strangers_change_clears_setgid_without_group_execute(
    shared_volume, file, change, handle, when
):
    change_privileged(file, HANDLES[handle], when, lambda: file.chmod(0o2666), CHANGES[change])
    for _ in shared_volume.before_and_after_remount():
        assert mode_of(file) == 0o666


@pytest.mark.parametrize("change", CHANGES)
def test_a_members_change_keeps_setgid_without_group_execute(file, change):
    file.chmod(0o2666)
    with acting_as(OWNER), opened(file, os.O_RDWR) as fd:
        CHANGES[change](fd)
    assert mode_of(file) == 0o2666


def test_an_owner_outside_the_group_loses_setgid_with_the_group(file):
    os.chown(file, STRANGER.uid, OWNER.gid)
    file.chmod(0o2666)
    with acting_as(STRANGER):
        os.chown(file, -1, STRANGER.gid)
    assert mode_of(file) == 0o666


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_of_content_clears_them(shared_volume, file, change):
    change_privileged(file, os.O_RDWR, "after the open", lambda: file.chmod(0o6777), CHANGES[change])
    for _ in shared_volume.before_and_after_remount():
        assert mode_of(file) == 0o777


def test_opening_with_o_trunc_clears_them(shared_volume, file):
    file.chmod(0o6777)
    with acting_as(STRANGER):
        file.write_bytes(b"")
    for _ in shared_volume.before_and_after_remount():
        assert mode_of(file) == 0o777


def test_chown_clears_them_even_for_root(shared_volume, file):
    file.chmod(0o6777)
    os.chown(file, STRANGER.uid, -1)
    for _ in shared_volume.before_and_after_remount():
        assert mode_of(file) == 0o777


@pytest.mark.parametrize("handle", HANDLES)
def test_a_write_by_root_keeps_them(shared_volume, file, handle):
    with opened(file, HANDLES[handle]) as fd:
        file.chmod(0o6777)
        os.write(fd, b"new")
    for _ in shared_volume.before_and_after_remount():
        assert mode_of(file) == 0o6777
