"""The system calls that Python's `os` lacks, and aids for using those it has."""

import contextlib
import ctypes
import errno
import os
import struct

import pytest

AT_FDCWD = -100
RENAME_NOREPLACE, RENAME_EXCHANGE, RENAME_WHITEOUT = 1, 2, 4
KEEP_SIZE, PUNCH_HOLE, COLLAPSE_RANGE, ZERO_RANGE, INSERT_RANGE = 1, 2, 8, 16, 32
CLONE_FS, CLONE_NEWNS = 0x200, 0x20000
MNT_FORCE = 1
MNT_DETACH = 2
PR_SET_CHILD_SUBREAPER = 36

_libc = ctypes.CDLL(None, use_errno=True)


def call(name, *arguments):
    result = getattr(_libc, name)(*arguments)
    if result < 0:
        code = ctypes.get_errno()
        raise OSError(code, f"{name}: {os.strerror(code)}")
    return result


def renameat2(source, target, flags):
    call("renameat2", AT_FDCWD, os.fsencode(source), AT_FDCWD, os.fsencode(target), flags)


def fallocate(fd, mode, offset, length):
    call("fallocate64", fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length))


def listed_inodes(directory):
    """The inode numbers in a small directory's listing, with those of "." and ".."."""
    buffer = ctypes.create_string_buffer(4096)
    with opened(directory, os.O_RDONLY) as fd:
        length = call("getdents64", fd, buffer, ctypes.c_size_t(len(buffer)))
    records, inodes = buffer.raw[:length], {}
    header = struct.Struct("=QqHB")
    while records:
        inode, _, record_length, _ = header.unpack_from(records)
        inodes[os.fsdecode(records[header.size :].split(b"\0")[0])] = inode
        records = records[record_length:]
    return inodes


def file_handle(path):
    """What an NFS server would give its clients for `path`."""
    room = 128
    handle = ctypes.create_string_buffer(struct.pack("Ii", room, 0), 8 + room)
    call("name_to_handle_at", AT_FDCWD, os.fsencode(path), handle, ctypes.byref(ctypes.c_int()), 0)
    return handle.raw


@contextlib.contextmanager
def opened_by_handle(mountpoint, handle):
    with opened(mountpoint, os.O_RDONLY) as mount:
        fd = call("open_by_handle_at", mount, handle, os.O_RDONLY)
    try:
        yield fd
    finally:
        os.close(fd)


@contextlib.contextmanager
def opened(path, flags, mode=0o644):
    fd = os.open(path, flags, mode)
    try:
        yield fd
    finally:
        os.close(fd)


def abandon(fd):
    """Closes a file whose mount may be dead."""
    with contextlib.suppress(OSError):
        os.close(fd)


@contextlib.contextmanager
def fails_with(code):
    with pytest.raises(OSError) as caught:
        yield
    assert errno.errorcode[caught.value.errno] == errno.errorcode[code]
