"""Calls that the kernel finishes only after the daemon's reply: resizing, copying and punching."""

import contextlib
import mmap
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.commands import wait_until
from support.data import KIB, MIB, noise
from support.mounts import OWN_PIDS, covered
from support.syscalls import KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE, fallocate, opened

pytestmark = pytest.mark.concurrent

STORE_AND_UNMAP = """
import mmap, os, sys
fd = os.open(sys.argv[1], os.O_RDWR)
while True:
    with mmap.mmap(fd, 0) as mapping:
        mapping[3000] = 1
"""


@contextlib.contextmanager
def meanwhile(look):
    """Calls `look` over and over in two threads, and raises what it raises."""
    over = threading.Event()

    def repeat():
        while not over.is_set():
            look()

    with ThreadPoolExecutor() as pool:
        looking = [pool.submit(repeat) for _ in range(2)]
        try:
            yield
        finally:
            over.set()
        for future in looking:
            future.result()


@pytest.mark.parametrize("kept", [0, 5000])
@pytest.mark.parametrize("by_name", [False, True])
def test_a_read_during_a_truncate_gets_no_zeros(volume, kept, by_name):
    file = volume / "file"
    file.touch()

    def read():
        with opened(file, os.O_RDONLY) as reader:
            os.posix_fadvise(reader, 0, 0, os.POSIX_FADV_DONTNEED)
            assert os.pread(reader, 64 * KIB, 0).count(0) == 0

    with meanwhile(read), opened(file, os.O_WRONLY | os.O_APPEND) as writer:
        for _ in range(25):
            os.write(writer, b"x" * MIB)
            os.truncate(file if by_name else writer, kept)


STARVED_TRUNCATES = """
import os, sys, time
os.sched_setaffinity(0, {int(sys.argv[2])})
fd = os.open(sys.argv[1], os.O_WRONLY)
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
for _ in range(4):
    os.pwrite(fd, b"x" * 1000000, 0)
    time.sleep(0.01)
    os.ftruncate(fd, 0)
os._exit(0)
"""


def test_nor_does_it_while_the_truncating_thread_gets_no_processor(sandbox, volume):
    (volume / "file").touch()
    core = max(os.sched_getaffinity(0))
    hog = ["taskset", "-c", core, "timeout", "15", "sh", "-c", "while :; do :; done"]
    hogs = [sandbox.start(*hog) for _ in range(16)]
    cutter = sandbox.start(sys.executable, "-c", STARVED_TRUNCATES, volume / "file", core)
    with opened(volume / "file", os.O_RDONLY) as reader:
        while cutter.poll() is None:
            os.posix_fadvise(reader, 0, 0, os.POSIX_FADV_DONTNEED)
            assert os.pread(reader, MIB, 0).count(0) == 0
    assert cutter.returncode == 0
    for process in hogs:
        process.wait()


TRUNCATE_WHEN_TOLD = """
import os, sys
fd = os.open(sys.argv[1], os.O_WRONLY)
print(flush=True)
input()
os.ftruncate(fd, 0)
"""

TAKE_THE_PROCESSOR = """
import os, time
os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
print(flush=True)
end = time.monotonic() + 0.9
while time.monotonic() < end:
    pass
"""


@pytest.fixture
def apart(sandbox):
    """A volume whose daemon has its own PID namespace but our /proc, and the disk below it."""
    disk = sandbox.disk(200 * MIB)
    volume = sandbox.volume(store=disk.path / "store").mkfs()
    volume.mount("sync", under=OWN_PIDS)
    (volume / "file").write_bytes(b"x" * MIB)
    return volume, disk


def read_beside_starved_truncate(sandbox, volume, disk, under=(), context=None):
    pinned = ["taskset", "-c", max(os.sched_getaffinity(0))]

    def start(*words):
        process = sandbox.start(*pinned, *words, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        process.stdout.readline()
        return process

    cutter = start(*under, sys.executable, "-c", TRUNCATE_WHEN_TOLD, volume / "file")
    with opened(volume / "file", os.O_RDONLY) as reader, context or contextlib.nullcontext():
        os.fstat(reader)
        with disk.frozen():
            print(file=cutter.stdin, flush=True)
            time.sleep(0.2)
            start(sys.executable, "-c", TAKE_THE_PROCESSOR)
        content = os.pread(reader, MIB, 0)
    assert cutter.wait() == 0
    return content


@pytest.mark.root
def test_nor_if_that_thread_is_outside_the_daemons_pid_namespace(sandbox, apart):
    assert read_beside_starved_truncate(sandbox, *apart).count(0) == 0


@pytest.mark.root
def test_nor_if_it_is_inside_and_has_another_number_in_proc(sandbox, apart):
    inside = ["nsenter", f"--pid=/proc/{apart[0].daemon.pid}/ns/pid_for_children"]
    assert read_beside_starved_truncate(sandbox, *apart, under=inside).count(0) == 0


@pytest.mark.root
@pytest.mark.parametrize("bound", [".", "part", None])
def test_nor_if_the_first_mount_is_covered(sandbox, apart, bound):
    volume, _ = apart
    (volume / "part").mkdir()
    if bound:
        sandbox.mount(sandbox.directory("other"), "--bind", volume / bound)
    assert read_beside_starved_truncate(sandbox, *apart, context=covered(volume.path)).count(0) == 0


TRUNCATE_AND_COMPUTE = """
import os, sys, time
os.truncate(sys.argv[1], 5000)
while time.thread_time() < 0.1:
    pass
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
print(flush=True)
while True:
    pass
"""


def test_a_read_does_not_wait_for_a_starved_thread_whose_truncate_has_returned(sandbox, volume):
    (volume / "file").write_bytes(b"x" * MIB)
    pinned = ["taskset", "-c", max(os.sched_getaffinity(0))]
    for _ in range(2):
        sandbox.start(*pinned, "sh", "-c", "while :; do :; done")
    words = [*pinned, sys.executable, "-c", TRUNCATE_AND_COMPUTE, volume / "file"]
    cutter = sandbox.start(*words, stdout=subprocess.PIPE)
    cutter.stdout.readline()
    run_time = Path(f"/proc/{cutter.pid}/schedstat")
    ns_before = int(run_time.read_text().split()[0])
    assert (volume / "file").read_bytes() == b"x" * 5000
    assert int(run_time.read_text().split()[0]) - ns_before < 15_000_000
    os.sched_setscheduler(cutter.pid, os.SCHED_OTHER, os.sched_param(0))


FILL_THROUGH_MAPPINGS = """
import mmap, os, time
for number in range(100):
    fd = os.open(str(number), os.O_CREAT | os.O_RDWR)
    print(number, flush=True)
    os.ftruncate(fd, 65536)
    time.sleep(0.002)
    with mmap.mmap(fd, 0) as mapping:
        mapping[:] = b"x" * 65536
    os.close(fd)
    time.sleep(0.01)
"""


def test_a_stat_that_was_held_up_does_not_outlast_a_write_back(sandbox, volume):
    files, busy_bytes = [], noise(MIB) * 64

    def watch(paths):
        for path in paths:
            path.stat()
        time.sleep(0.0002)

    with (
        opened(volume / "busy", os.O_CREAT | os.O_WRONLY) as busy,
        meanwhile(lambda: os.pwrite(busy, busy_bytes, 0)),
        meanwhile(lambda: watch([volume / "busy"])),
        meanwhile(lambda: watch(files[-1:])),
    ):
        words = [sys.executable, "-c", FILL_THROUGH_MAPPINGS]
        for line in sandbox.start(*words, cwd=volume.path, stdout=subprocess.PIPE).stdout:
            files.append(volume / line.strip())
    assert [file.stat().st_blocks for file in files] == [128] * 100


GROWTHS = {
    "write": lambda fd, size, source: os.pwrite(fd, b"x" * 30_000, size),
    "long write": lambda fd, size, source: os.pwrite(fd, b"x" * 3 * MIB, size),
    "truncate": lambda fd, size, source: os.ftruncate(fd, size + 30_000),
    "fallocate": lambda fd, size, source: fallocate(fd, 0, size, 30_000),
    "copy": lambda fd, size, source: os.copy_file_range(source, fd, 32 * KIB, 0, size),
}


@pytest.mark.parametrize("access", [os.O_WRONLY, os.O_RDWR])
@pytest.mark.parametrize("growth", GROWTHS)
def test_the_size_that_stat_shows_can_be_read(volume, access, growth):
    (volume / "source").write_bytes(b"x" * 32 * KIB)
    with (
        opened(volume / "source", os.O_RDONLY) as source,
        opened(volume / "file", os.O_CREAT | access) as writer,
        opened(volume / "file", os.O_RDONLY) as reader,
    ):

        def follow():
            if size := os.fstat(reader).st_size:
                assert len(os.pread(reader, 1, size - 1)) == 1

        with meanwhile(follow):
            for _ in range(40 if growth == "long write" else 1000):
                GROWTHS[growth](writer, os.fstat(writer).st_size, source)


def test_a_call_that_holds_the_lock_can_stat_after_another_threads_write(volume):
    with opened(volume / "file", os.O_CREAT | os.O_WRONLY) as fd, ThreadPoolExecutor(1) as other:
        other.submit(os.write, fd, b"data").result()
        os.fchown(fd, os.getuid(), os.getgid())
        other.submit(os.write, fd, b"more").result()
        assert os.lseek(fd, 0, os.SEEK_END) == 8


@pytest.mark.parametrize("offset, length", [(100, 2 * mmap.PAGESIZE - 100), (0, 100)])
def test_a_copy_keeps_the_stores_beside_it(volume, offset, length):
    (volume / "source").write_bytes(b"s" * length)
    (volume / "file").write_bytes(bytes(4 * mmap.PAGESIZE))
    place = 0 if offset else length
    with (
        opened(volume / "source", os.O_RDONLY) as source,
        opened(volume / "file", os.O_RDWR) as fd,
        mmap.mmap(fd, 0) as mapping,
        ThreadPoolExecutor(1) as other,
    ):
        copying = other.submit(
            lambda: {os.copy_file_range(source, fd, length, 0, offset) for _ in range(500)}
        )
        count = 0
        while not copying.done():
            assert mapping[place] == count % 256
            count += 1
            mapping[place] = count % 256
            os.sched_yield()
        assert copying.result() == {length}
        assert mapping[offset : offset + length] == b"s" * length


@pytest.mark.parametrize("mode", [PUNCH_HOLE | KEEP_SIZE, ZERO_RANGE])
def test_a_page_that_is_written_back_does_not_undo_a_punch(sandbox, volume, mode):
    (volume / "file").write_bytes(bytes(4096))
    storer = sandbox.start(sys.executable, "-c", STORE_AND_UNMAP, volume / "file")
    with (
        opened(volume / "file", os.O_RDWR) as fd,
        opened(volume / "file", os.O_RDONLY | os.O_DIRECT) as direct,
    ):
        wait_until(lambda: os.pread(fd, 1, 3000) == b"\1", "the stores have begun")
        for _ in range(1500):
            os.pwrite(fd, b"x" * 1024, 0)
            fallocate(fd, mode, 0, 1024)
            assert os.pread(direct, 1024, 0).count(0) == 1024
    storer.kill()
    storer.wait()


@pytest.mark.parametrize("by_copying", [False, True])
def test_a_mapping_that_begins_during_a_large_change_brings_no_old_bytes_back(volume, by_copying):
    size = 256 * MIB
    last_page = size - mmap.PAGESIZE
    with opened(volume / "zeros", os.O_CREAT | os.O_WRONLY) as fd:
        os.ftruncate(fd, size)
    for path in (volume / name for name in "abc"):
        with opened(path, os.O_CREAT | os.O_WRONLY) as fd:
            os.pwrite(fd, b"o" * mmap.PAGESIZE, last_page)
        with (
            opened(path, os.O_RDONLY) as cached,
            opened(path, os.O_RDONLY | os.O_DIRECT) as direct,
            opened(path, os.O_WRONLY) as writer,
            opened(volume / "zeros", os.O_RDONLY) as zeros,
            ThreadPoolExecutor(1) as other,
        ):
            while os.read(cached, MIB):
                pass
            if by_copying:
                change = other.submit(os.copy_file_range, zeros, writer, size)
            else:
                change = other.submit(fallocate, writer, PUNCH_HOLE | KEEP_SIZE, 0, size)
            while b"o" in os.pread(direct, mmap.PAGESIZE, last_page) and not change.done():
                pass
            with opened(path, os.O_RDWR) as fd:
                with mmap.mmap(fd, mmap.PAGESIZE, offset=last_page) as mapping:
                    mapping[0] = 1
            change.result()
            assert b"o" not in os.pread(direct, mmap.PAGESIZE, last_page)
