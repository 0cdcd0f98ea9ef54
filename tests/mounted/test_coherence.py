"""Readers and mappings see what a writer wrote, whichever of them opened the file first.

A write-only handle that is alone on a file bypasses the page cache, so the order matters.
"""

import contextlib
import mmap
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.commands import run
from support.data import KIB, MIB, assert_holds, digest, noise
from support.slowness import delay_pack_reads, stalled_write
from support.syscalls import KEEP_SIZE, PUNCH_HOLE, fallocate, opened

pytestmark = pytest.mark.concurrent

OLD = noise(256 * KIB)
WRITERS = {
    "write-only": os.O_WRONLY,
    "read-write": os.O_RDWR,
    "O_DIRECT": os.O_WRONLY | os.O_DIRECT,
}


@pytest.fixture
def file(volume):
    (volume / "file").write_bytes(OLD)
    return volume / "file"


@pytest.fixture(
    params=[(kind, first) for kind in WRITERS for first in ("writer", "reader")],
    ids=lambda order: f"{order[0]}-{order[1]}-first",
)
def handles(request, file):
    """Opens a writer and a read-write handle in the order under test."""
    kind, first = request.param

    @contextlib.contextmanager
    def open_both():
        if first == "writer":
            with opened(file, WRITERS[kind]) as writer, opened(file, os.O_RDWR) as reader:
                yield writer, reader
        else:
            with opened(file, os.O_RDWR) as reader, opened(file, WRITERS[kind]) as writer:
                yield writer, reader

    return open_both


def test_a_reader_sees_each_overwrite_and_append(handles):
    model = bytearray(OLD)
    with handles() as (writer, reader):
        for offset, length in [(0, 10), (4090, 20), (9000, 150_000), (len(OLD), 100), (MIB, 5)]:
            assert digest(os.pread(reader, 2 * MIB, 0)) == digest(model)
            os.pwrite(writer, noise(length, offset), offset)
            model += bytes(max(0, offset - len(model)))
            model[offset : offset + length] = noise(length, offset)
            assert os.fstat(reader).st_size == len(model)
        assert digest(os.pread(reader, 2 * MIB, 0)) == digest(model)


def test_a_mapping_sees_each_write(handles):
    with handles() as (writer, reader), mmap.mmap(reader, 0, prot=mmap.PROT_READ) as mapping:
        assert digest(mapping[:]) == digest(OLD)
        for offset in range(0, len(OLD) - 5000, 20_001):
            os.pwrite(writer, noise(5000, offset + 1), offset)
            assert digest(mapping[offset : offset + 5000]) == digest(noise(5000, offset + 1))


def test_a_write_and_a_store_to_the_same_page_both_last(volume, file, handles):
    model = bytearray(OLD)
    with handles() as (writer, reader), mmap.mmap(reader, 0) as mapping:
        for page in range(0, len(OLD), 16 * KIB):
            mapping[page : page + 6] = b"mapped"
            os.pwrite(writer, b"written", page + 3)
            model[page : page + 10] = b"mapwritten"
        assert digest(mapping[:]) == digest(model)
    for _ in volume.before_and_after_remount():
        assert_holds(file, model)


@pytest.mark.parametrize("kind", WRITERS)
def test_pages_cached_by_a_closed_reader_do_not_go_stale(file, kind):
    for seed in range(1, 20):
        file.read_bytes()
        with opened(file, WRITERS[kind]) as writer:
            os.pwrite(writer, noise(100, seed), 5000)
        assert file.read_bytes()[5000:5100] == noise(100, seed)


def test_readers_that_come_and_go_during_one_write_only_open(file):
    with opened(file, os.O_WRONLY) as writer:
        for seed in range(1, 20):
            os.pwrite(writer, noise(100, seed), 5000)
            assert file.read_bytes()[5000:5100] == noise(100, seed)


def test_a_reader_follows_a_growing_log(volume):
    with opened(volume / "log", os.O_CREAT | os.O_WRONLY | os.O_APPEND) as writer:
        with opened(volume / "log", os.O_RDONLY) as reader:
            for number in range(200):
                line = b"line %d\n" % number
                os.write(writer, line)
                assert os.read(reader, 100) == line
                assert os.read(reader, 100) == b""


@pytest.mark.parametrize("by_copying", [False, True])
def test_a_store_past_the_end_does_not_become_content_when_the_file_grows(volume, by_copying):
    (volume / "source").write_bytes(OLD)
    with opened(volume / "grown", os.O_CREAT | os.O_RDWR) as fd:
        os.write(fd, OLD[:4096])
        with mmap.mmap(fd, 4096) as mapping:
            os.ftruncate(fd, 100)
            mapping[200:204] = b"junk"
            if by_copying:
                with opened(volume / "source", os.O_RDONLY) as source:
                    os.copy_file_range(source, fd, 4096, 0, 8192)
            else:
                with opened(volume / "grown", os.O_WRONLY | os.O_DIRECT) as direct:
                    os.pwrite(direct, OLD[:4096], 8192)
    for _ in volume.before_and_after_remount():
        assert_holds(volume / "grown", OLD[:100] + bytes(8092) + OLD[:4096])


def test_a_copy_keeps_the_first_store_to_a_mapping_beside_it(volume):
    (volume / "source").write_bytes(OLD)
    with opened(volume / "source", os.O_RDONLY) as source, ThreadPoolExecutor(1) as pool:
        for number in range(500):
            with opened(volume / str(number), os.O_CREAT | os.O_RDWR) as fd:
                os.ftruncate(fd, 4096)
                with mmap.mmap(fd, 4096) as mapping:
                    copying = pool.submit(os.copy_file_range, source, fd, 1000, 0, 2048)
                    time.sleep(number % 100 / 1e6)
                    mapping[10:11] = b"x"
                    assert copying.result() == 1000
                    assert mapping[10:11] + mapping[2048:3048] == b"x" + OLD[:1000]


def test_a_copy_keeps_a_store_to_a_mapping_that_is_made_meanwhile(volume):
    (volume / "source").write_bytes(noise(16 * MIB))
    volume.sync()
    with opened(volume / "source", os.O_RDONLY) as source, ThreadPoolExecutor(1) as pool:
        for number in range(0, 200, 4 if os.environ.get("DEDUPFS_SANITIZER") == "thread" else 1):
            with opened(volume / str(number), os.O_CREAT | os.O_WRONLY) as target:
                os.ftruncate(target, 4096)
                copying = pool.submit(os.copy_file_range, source, target, 16 * MIB, 0, 2048)
                time.sleep(number / 1e6)
                with opened(volume / str(number), os.O_RDWR) as fd, mmap.mmap(fd, 4096) as mapping:
                    mapping[10:11] = b"x"
                    copying.result()
                    mapping.flush()
                    assert os.pread(fd, 1, 10) == b"x"


@pytest.mark.root
@pytest.mark.programs("strace")
def test_a_copy_that_a_slow_disk_holds_up_keeps_a_store_beside_its_range(sandbox, volume):
    """A reader of the first page has it locked when the kernel comes to throw the pages away."""
    last_page, length = 64 * MIB, 64 * MIB + 100
    for number in range(6):
        (volume / f"source-{number}").write_bytes(noise(100_000, number))
        os.truncate(volume / f"source-{number}", length)
    strace = delay_pack_reads(sandbox, volume.remount(), "300ms")
    watch = (
        "import mmap, sys; file = open(sys.argv[1]); print(flush=True)\n"
        "page = mmap.mmap(file.fileno(), 4096, prot=mmap.PROT_READ)\n"
        "while page[:16] == bytes(16): pass"
    )
    for number in range(6):
        path = volume / str(number)
        with (
            opened(volume / f"source-{number}", os.O_RDONLY) as source,
            opened(path, os.O_CREAT | os.O_WRONLY) as target,
            ThreadPoolExecutor(1) as pool,
        ):
            os.ftruncate(target, last_page + 3000)
            path.read_bytes()
            reader = sandbox.start(sys.executable, "-c", watch, path, stdout=subprocess.PIPE)
            reader.stdout.readline()
            copying = pool.submit(os.copy_file_range, source, target, length, 0, 0)
            time.sleep(0.005)
            with opened(path, os.O_RDWR) as fd, mmap.mmap(fd, 3000, offset=last_page) as mapping:
                mapping[2000:2001] = b"x"
                assert copying.result() > 0
                mapping.flush()
                assert os.pread(fd, 1, last_page + 2000) == b"x"
            reader.communicate()
    strace.terminate()
    strace.wait()


@pytest.mark.root
@pytest.mark.programs("strace")
def test_a_stalled_write_holds_up_no_open_of_another_file(sandbox, volume):
    (volume / "busy").write_bytes(noise(12 * MIB))
    (volume.remount() / "source").write_text("bytes")
    volume.sync()
    with (
        opened(volume / "source", os.O_RDONLY) as source,
        opened(volume / "copy", os.O_CREAT | os.O_WRONLY) as target,
        ThreadPoolExecutor(2) as pool,
    ):
        os.copy_file_range(source, target, 5)
        with stalled_write(sandbox, volume, "busy") as writer:
            for _ in range(3):
                run("stat", "--cached=never", volume / "busy")
            pool.submit(lambda: os.close(os.open(volume / "copy", os.O_RDWR))).result(30)
            assert writer.poll() is None
        assert writer.wait() == 0


@contextlib.contextmanager
def relay_stopped(volume):
    relay = volume.daemon.relay_pid()
    os.kill(relay, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(relay, signal.SIGCONT)


@pytest.mark.parametrize("is_evicted", [False, True])
@pytest.mark.parametrize("offset, length", [(0, 3), (4090, 100)])
def test_a_write_after_a_snapshot_waits_for_no_drop(volume, file, offset, length, is_evicted):
    with opened(file, os.O_RDWR) as fd, ThreadPoolExecutor(1) as pool:
        os.pread(fd, 1, 0)
        run("dedupfs-ctl", "snapshot", "create", volume.path)
        os.pread(fd, 8192, 0)
        if is_evicted:
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        with relay_stopped(volume):
            assert pool.submit(os.pwrite, fd, b"x" * length, offset).result(20) == length
        assert os.pread(fd, 8192, 0) == OLD[:offset] + b"x" * length + OLD[offset + length : 8192]


def test_a_write_fills_no_page_while_a_drop_is_running(sandbox):
    volume = sandbox.volume(options="strictatime").mount()
    (volume / "file").write_text("old")
    with opened(volume / "file", os.O_RDONLY) as reader, ThreadPoolExecutor(2) as pool:
        os.pread(reader, 3, 0)
        with relay_stopped(volume):
            reading = pool.submit((volume / "file").read_text)
            time.sleep(0.5)
            writer = os.open(volume / "file", os.O_WRONLY)
            writing = pool.submit(os.write, writer, b"new")
            time.sleep(0.5)
            assert not reading.done() and not writing.done()
            assert os.pread(reader, 3, 0) == b"old"
        assert writing.result() == 3
        os.close(writer)
        assert os.pread(reader, 3, 0) == b"new"


def test_no_open_drops_the_pages_of_a_file_that_may_be_written(sandbox):
    volume = sandbox.volume(options="strictatime").mount()
    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as writer, ThreadPoolExecutor(1) as pool:
        os.write(writer, b"bytes")
        with relay_stopped(volume):
            assert pool.submit((volume / "file").read_text).result(20) == "bytes"


STORE_ONCE = """
import mmap, sys
mapping = mmap.mmap(int(sys.argv[1]), 0)
mapping.madvise(mmap.MADV_RANDOM)
print(flush=True)
input()
mapping[0] = 0
sys.stdin.read()
"""


@pytest.mark.root
@pytest.mark.programs("strace")
@pytest.mark.parametrize("length, slow_readers", [(6000, 0), (4096, 34), (3000, 34)])
def test_a_page_that_is_read_again_during_a_slow_write_does_not_undo_it(
    sandbox, length, slow_readers
):
    """The write may have its last page locked, and slow reads hold a write-back up in the kernel."""
    disk = sandbox.disk(1024 * MIB)
    volume = sandbox.volume(store=disk.path / "store").mkfs().mount("noatime")
    (volume / "cold").write_bytes(noise((slow_readers + 1) * MIB))
    (volume / "file").write_bytes(b"o" * 8192)
    strace = delay_pack_reads(sandbox, volume.remount(), "4s") if slow_readers else None
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(slow_readers + 1) as pool:
        fd = stack.enter_context(opened(volume / "file", os.O_RDWR))
        cold = [stack.enter_context(opened(volume / "cold", os.O_RDONLY)) for _ in range(34)]
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_RANDOM)
        os.pread(fd, 1, 0)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        mapper = sandbox.start(sys.executable, "-c", STORE_ONCE, fd, pass_fds=[fd], **pipes)
        mapper.stdout.readline()
        with disk.frozen():
            words = ["if=/dev/urandom", f"of={volume / 'bulk'}", "bs=1M", "count=60", "status=none"]
            others = [sandbox.start("dd", *words)]
            time.sleep(1.2)
            writing = pool.submit(os.pwrite, fd, b"N" * length, 0)
            time.sleep(0.2)
            others += [sandbox.start("dedupfs-ctl", "snapshot", "create", volume.path)]
            time.sleep(0.6)
            print(file=mapper.stdin, flush=True)
            time.sleep(0.5)
            for number in range(slow_readers):
                pool.submit(os.pread, cold[number], 1, (number + 1) * MIB)
            time.sleep(0.2)
        assert writing.result() == length
        if strace:
            strace.terminate()
        mapper.stdin.close()
        assert [process.wait() for process in [*others, mapper]] == [0, 0, 0]
    assert (volume.remount() / "file").read_bytes()[1:length] == b"N" * (length - 1)


def test_a_page_that_is_written_back_during_a_copy_does_not_undo_it(volume):
    (volume / "source").write_bytes(b"N" * 4096)
    with opened(volume / "source", os.O_RDONLY) as source, ThreadPoolExecutor(1) as pool:
        for number in range(500):
            with opened(volume / str(number), os.O_CREAT | os.O_RDWR) as fd:
                os.write(fd, b"o" * 4096)
                with mmap.mmap(fd, 4096) as mapping:
                    copying = pool.submit(os.copy_file_range, source, fd, 4096, 0, 0)
                    time.sleep(number % 100 / 1e6)
                    mapping[0:1] = b"x"
                copying.result()
                assert os.pread(fd, 4095, 1) == b"N" * 4095


def test_a_mapping_sees_punches_copies_and_truncations(file):
    with opened(file, os.O_WRONLY) as writer, opened(file, os.O_RDONLY) as reader:
        with mmap.mmap(reader, 0, prot=mmap.PROT_READ) as mapping:
            assert digest(mapping[:]) == digest(OLD)
            fallocate(writer, PUNCH_HOLE | KEEP_SIZE, 100, 10_000)
            assert mapping[99:10_101] == OLD[99:100] + bytes(10_000) + OLD[10_100:10_101]
            os.copy_file_range(reader, writer, 50, 20_000, 100)
            assert mapping[100:150] == OLD[20_000:20_050]
            os.ftruncate(writer, 30_000)
            os.ftruncate(writer, len(OLD))
            assert mapping[29_999:30_010] == OLD[29_999:30_000] + bytes(10)
