"""flock and fcntl locks."""

import errno
import fcntl
import os

import pytest

from support.processes import in_copies, in_parallel
from support.syscalls import fails_with, opened


def test_flock_is_shared_or_exclusive_and_ends_with_the_handle(volume):
    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as first:
        with opened(volume / "file", os.O_RDONLY) as second:
            fcntl.flock(first, fcntl.LOCK_SH)
            fcntl.flock(second, fcntl.LOCK_SH | fcntl.LOCK_NB)
            with fails_with(errno.EAGAIN):
                fcntl.flock(first, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(first, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_an_fcntl_lock_covers_only_its_range_under_any_name(volume):
    def contend():
        with opened(volume / "link", os.O_RDWR) as fd:
            fcntl.lockf(fd, fcntl.LOCK_EX | fcntl.LOCK_NB, 100, 100)
            with fails_with(errno.EAGAIN):
                fcntl.lockf(fd, fcntl.LOCK_SH | fcntl.LOCK_NB, 1, 99)

    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.link(volume / "file", volume / "link")
        fcntl.lockf(fd, fcntl.LOCK_EX, 100, 0)
        in_parallel(contend)
        fcntl.lockf(fd, fcntl.LOCK_EX | fcntl.LOCK_NB, 100, 100)


@pytest.mark.concurrent
@pytest.mark.parametrize("lock", [fcntl.flock, fcntl.lockf], ids=["flock", "fcntl"])
def test_a_locked_counter_loses_no_increment(volume, lock):
    counter = volume / "counter"
    counter.write_text("0")

    def count(_):
        for _ in range(100):
            with opened(counter, os.O_WRONLY) as writer, opened(counter, os.O_RDONLY) as reader:
                lock(writer, fcntl.LOCK_EX)
                os.write(writer, b"%d" % (int(os.read(reader, 10)) + 1))

    in_copies(4, count)
    for _ in volume.before_and_after_remount():
        assert counter.read_text() == "400"
