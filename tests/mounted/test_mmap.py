"""Shared and private mappings, and O_DIRECT."""

import mmap
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.data import KIB, MIB, assert_holds, digest, noise
from support.syscalls import opened

pytestmark = pytest.mark.concurrent


def test_scattered_stores_to_a_mapping_that_outlives_its_descriptor(volume):
    model = bytearray(4 * MIB + 123)
    generator = random.Random(1)
    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.ftruncate(fd, len(model))
        mapping = mmap.mmap(fd, 0)
    with mapping:
        for step in range(1000):
            offset = generator.randrange(len(model) - 3000)
            mapping[offset : offset + 3000] = model[offset : offset + 3000] = noise(3000, step)
            if step % 300 == 0:
                mapping.flush()
        mapping[-1] = model[-1] = 7
    for _ in volume.before_and_after_remount():
        assert_holds(volume / "file", model)


def test_a_private_mapping_changes_nothing(volume):
    (volume / "file").write_bytes(b"original")
    with opened(volume / "file", os.O_RDWR) as fd, mmap.mmap(fd, 0, mmap.MAP_PRIVATE) as mapping:
        mapping[:] = b"replaced"
    volume.remount()
    assert (volume / "file").read_bytes() == b"original"


def test_stores_that_were_not_written_back_are_seen_by_every_other_way_in(volume):
    content = noise(MIB)
    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.ftruncate(fd, MIB)
        with mmap.mmap(fd, 0) as mapping:
            mapping[:] = content
            assert_holds(volume / "file", content)
            with opened(volume / "file", os.O_RDONLY | os.O_DIRECT) as direct:
                assert digest(os.read(direct, MIB)) == digest(content)
            mapping[:] = content = noise(MIB, 1)
            with opened(volume / "copy", os.O_CREAT | os.O_WRONLY) as copy:
                assert os.copy_file_range(fd, copy, MIB, 0, 0) == MIB
    assert_holds(volume / "copy", content)


def test_stores_that_were_not_written_back_are_not_holes(volume):
    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.ftruncate(fd, 4 * MIB)
        with mmap.mmap(fd, 0) as mapping:
            mapping[2 * MIB] = 1
            assert os.lseek(fd, 0, os.SEEK_DATA) <= 2 * MIB


@pytest.mark.parametrize("is_cached", [False, True])
def test_a_file_with_only_such_stores_has_blocks(volume, is_cached):
    with opened(volume / "file", os.O_CREAT | os.O_WRONLY) as fd:
        os.ftruncate(fd, 64 * KIB)
    if is_cached:
        (volume / "file").read_bytes()
    assert (volume / "file").stat().st_blocks == 0
    with opened(volume / "file", os.O_RDWR) as fd, mmap.mmap(fd, 0) as mapping:
        mapping[0] = 1
        assert (volume / "file").stat().st_blocks > 0


def test_a_file_can_be_written_from_a_mapping_of_itself(volume):
    content = noise(256 * KIB)
    (volume / "file").write_bytes(content)
    volume.remount()
    with opened(volume / "file", os.O_WRONLY) as writer, opened(volume / "file", os.O_RDWR) as fd:
        with mmap.mmap(fd, 0) as mapping:
            assert os.pwrite(writer, mapping, len(content)) == len(content)
    for _ in volume.before_and_after_remount():
        assert_holds(volume / "file", 2 * content)


def test_o_direct_with_aligned_buffers(volume):
    content = noise(2 * MIB)
    with mmap.mmap(-1, len(content)) as buffer:
        buffer[:] = content
        with opened(volume / "file", os.O_CREAT | os.O_RDWR | os.O_DIRECT) as fd:
            assert os.pwrite(fd, buffer, 4 * KIB) == len(content)
        volume.remount()
        with opened(volume / "file", os.O_RDONLY | os.O_DIRECT) as fd:
            assert os.preadv(fd, [buffer], 0) == len(content)
        assert digest(buffer[:]) == digest(bytes(4 * KIB) + content[: -4 * KIB])


@pytest.mark.concurrent
def test_many_seeks_in_dirty_mappings_at_once(volume):
    def seek_in_own_file(number):
        with opened(volume / str(number), os.O_CREAT | os.O_RDWR) as fd:
            os.ftruncate(fd, 8 * mmap.PAGESIZE)
            with mmap.mmap(fd, 0) as mapping:
                mapping[: mmap.PAGESIZE] = b"x" * mmap.PAGESIZE
                together.wait()
                return os.lseek(fd, 0, os.SEEK_HOLE)

    # More than the daemon has threads.
    together = threading.Barrier(64)
    with ThreadPoolExecutor(together.parties) as pool:
        assert set(pool.map(seek_in_own_file, range(together.parties))) == {mmap.PAGESIZE}
