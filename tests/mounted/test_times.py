"""Which operation moves which time."""

import mmap
import os

import pytest

from support.commands import run
from support.syscalls import KEEP_SIZE, PUNCH_HOLE, fallocate, opened

LONG_AGO_NS = 1_000_000_000_123_456_789


def through(flags, action):
    def change(path):
        with opened(path, flags) as fd:
            action(fd)

    return change


def write_mapped(fd):
    with mmap.mmap(fd, 0) as mapping:
        mapping[0] = 1
        mapping.flush()


def moved_times(path, change):
    """Runs `change`, and says which of the mtime and ctime of `path` it moved."""
    os.utime(path, ns=(LONG_AGO_NS, LONG_AGO_NS))
    with opened(path, os.O_PATH) as fd:
        before = os.fstat(fd)
        change()
        after = os.fstat(fd)
    names = ["mtime", "ctime"]
    return [n for n in names if getattr(after, f"st_{n}_ns") > getattr(before, f"st_{n}_ns")]


CHANGES_OF_CONTENT = {
    "write-only write": through(os.O_WRONLY, lambda fd: os.write(fd, b"new")),
    "cached write": through(os.O_RDWR, lambda fd: os.write(fd, b"new")),
    "mapped write": through(os.O_RDWR, write_mapped),
    "truncate": lambda path: os.truncate(path, 1),
    "O_TRUNC": lambda path: path.write_bytes(b""),
    "punch": through(os.O_RDWR, lambda fd: fallocate(fd, PUNCH_HOLE | KEEP_SIZE, 0, 2)),
    "fallocate": through(os.O_RDWR, lambda fd: fallocate(fd, 0, 0, 5000)),
    "fallocate within the size": through(os.O_RDWR, lambda fd: fallocate(fd, 0, 0, 1)),
    "fallocate, keeping the size": through(os.O_RDWR, lambda fd: fallocate(fd, KEEP_SIZE, 0, 5000)),
    "copy_file_range": through(os.O_RDWR, lambda fd: os.copy_file_range(fd, fd, 2, 0, 4)),
}
CHANGES_OF_STATUS = {
    "chmod": lambda path: path.chmod(0o600),
    "chown": lambda path: os.chown(path, os.getuid(), os.getgid()),
    "link": lambda path: os.link(path, f"{path} link"),
    "unlink of another link": lambda path: os.unlink(f"{path} link"),
    "setxattr": lambda path: os.setxattr(path, "user.a", b"b"),
    "removexattr": lambda path: os.removexattr(path, "user.a"),
    "rename": lambda path: path.rename(f"{path} renamed"),
}


@pytest.mark.parametrize("name", CHANGES_OF_CONTENT)
def test_a_change_of_content_moves_mtime_and_ctime(volume, name):
    file = volume / "file"
    file.write_text("content")
    assert moved_times(file, lambda: CHANGES_OF_CONTENT[name](file)) == ["mtime", "ctime"]
    before = file.stat()
    volume.remount()
    assert file.stat().st_mtime_ns == before.st_mtime_ns
    assert file.stat().st_ctime_ns == before.st_ctime_ns


def test_a_change_of_status_moves_only_ctime(volume):
    file = volume / "file"
    file.write_text("content")
    for name, change in CHANGES_OF_STATUS.items():
        assert moved_times(file, lambda: change(file)) == ["ctime"], name


def test_reading_moves_neither(volume):
    file = volume / "file"
    file.write_text("content")
    volume.remount()
    assert moved_times(file, file.read_text) == []


def test_a_change_of_names_moves_the_directorys_times(volume):
    top = volume / "top"
    top.mkdir()
    for name, change in {
        "create": (top / "file").touch,
        "mkdir": (top / "directory").mkdir,
        "symlink": lambda: os.symlink("file", top / "symlink"),
        "mkfifo": lambda: os.mkfifo(top / "fifo"),
        "link": lambda: os.link(top / "file", top / "link"),
        "rename out": lambda: os.rename(top / "link", volume / "link"),
        "rename in": lambda: os.rename(volume / "link", top / "link"),
        "unlink": (top / "file").unlink,
        "rmdir": (top / "directory").rmdir,
    }.items():
        assert moved_times(top, change) == ["mtime", "ctime"], name


def test_times_keep_their_nanoseconds_far_from_now(volume):
    times = [0, -1, LONG_AGO_NS, -(2**31) * 10**9 + 1, 2**33 * 10**9 + 999_999_999]
    for time in times:
        (volume / str(time)).symlink_to("anywhere")
        os.utime(volume / str(time), ns=(time + 1, time), follow_symlinks=False)
    for _ in volume.before_and_after_remount():
        for time in times:
            status = (volume / str(time)).lstat()
            assert (status.st_atime_ns, status.st_mtime_ns) == (time + 1, time)


def test_a_time_set_before_the_close_outlasts_the_buffered_writes(volume):
    with opened(volume / "file", os.O_CREAT | os.O_WRONLY) as fd:
        os.write(fd, b"buffered")
        os.utime(fd, ns=(LONG_AGO_NS, LONG_AGO_NS))
    for _ in volume.before_and_after_remount():
        assert (volume / "file").stat().st_mtime_ns == LONG_AGO_NS


@pytest.mark.concurrent
def test_a_time_set_after_a_store_to_a_mapping_stays_until_the_next_store(volume):
    file = volume / "file"
    file.write_text("content")
    with opened(file, os.O_RDWR) as fd, mmap.mmap(fd, 0) as mapping:
        mapping[0] = ord("C")
        os.utime(file, ns=(LONG_AGO_NS, LONG_AGO_NS))
        mapping.flush()
        assert file.stat().st_mtime_ns == LONG_AGO_NS
        mapping[1] = ord("O")
        mapping.flush()
        assert file.stat().st_mtime_ns > LONG_AGO_NS
        mapping[2] = ord("N")
        os.utime(fd, ns=(LONG_AGO_NS, LONG_AGO_NS))
    for _ in volume.before_and_after_remount():
        assert (file.stat().st_mtime_ns, file.read_text()) == (LONG_AGO_NS, "CONtent")


def test_cp_p_keeps_nanoseconds(sandbox, volume):
    (sandbox / "file").write_text("content")
    os.utime(sandbox / "file", ns=(LONG_AGO_NS, LONG_AGO_NS + 1))
    run("cp", "-p", sandbox / "file", volume / "in")
    run("cp", "-p", volume / "in", volume / "within")
    for _ in volume.before_and_after_remount():
        for name in ("in", "within"):
            assert (volume / name).stat().st_mtime_ns == LONG_AGO_NS + 1
