"""Holes, very large files and fallocate."""

import errno
import mmap
import os
import random

import pytest

from support.commands import run
from support.data import GIB, KIB, MIB, assert_holds, noise
from support.syscalls import (
    COLLAPSE_RANGE,
    INSERT_RANGE,
    KEEP_SIZE,
    PUNCH_HOLE,
    ZERO_RANGE,
    fails_with,
    fallocate,
    opened,
)

BLOCK = 4 * KIB
PIB = 2**50
LARGEST_SIZE = 64 * PIB


def data_ranges(path):
    ranges, end = [], 0
    with opened(path, os.O_RDONLY) as fd:
        while True:
            try:
                begin = os.lseek(fd, end, os.SEEK_DATA)
            except OSError as error:
                assert error.errno == errno.ENXIO
                return ranges
            end = os.lseek(fd, begin, os.SEEK_HOLE)
            ranges.append((begin, end))


def test_a_file_of_more_than_a_pebibyte(volume):
    offsets = [0, 4 * GIB - 2, 2**44, PIB]
    with opened(volume / "file", os.O_CREAT | os.O_WRONLY) as fd:
        for offset in offsets:
            os.pwrite(fd, b"data", offset)
    for _ in volume.before_and_after_remount():
        status = (volume / "file").stat()
        assert status.st_size == PIB + 4
        assert status.st_blocks * 512 < MIB
        with opened(volume / "file", os.O_RDONLY) as fd:
            assert [os.pread(fd, 4, offset) for offset in offsets] == [b"data"] * len(offsets)
            assert os.pread(fd, 10, PIB // 2) == bytes(10)
        assert data_ranges(volume / "file") == [
            (0, BLOCK),
            (4 * GIB - BLOCK, 4 * GIB + BLOCK),
            (2**44, 2**44 + BLOCK),
            (PIB, PIB + 4),
        ]


def test_the_largest_file(volume):
    with opened(volume / "file", os.O_CREAT | os.O_WRONLY) as fd:
        os.pwrite(fd, b"x", LARGEST_SIZE - 1)
        for attempt in [
            lambda: os.pwrite(fd, b"x", LARGEST_SIZE),
            lambda: os.ftruncate(fd, LARGEST_SIZE + 1),
            lambda: fallocate(fd, 0, LARGEST_SIZE, 1),
        ]:
            with fails_with(errno.EFBIG):
                attempt()
    volume.remount()
    assert (volume / "file").stat().st_size == LARGEST_SIZE


def test_seeking_sees_data_that_is_still_buffered(volume):
    with opened(volume / "file", os.O_CREAT | os.O_WRONLY) as fd:
        os.ftruncate(fd, 10 * MIB)
        assert data_ranges(volume / "file") == []
        os.pwrite(fd, noise(300 * KIB), MIB)
        assert data_ranges(volume / "file") == [(MIB, MIB + 300 * KIB)]
        assert os.lseek(fd, 5 * MIB, os.SEEK_HOLE) == 5 * MIB
        with fails_with(errno.ENXIO):
            os.lseek(fd, 10 * MIB, os.SEEK_HOLE)


@pytest.mark.parametrize("seed", range(3))
def test_a_block_with_any_data_in_it_is_data_from_every_offset(volume, seed):
    generator = random.Random(seed)
    size, blocks = 200 * BLOCK + 77, set()
    with opened(volume / "file", os.O_CREAT | os.O_WRONLY) as fd:
        os.ftruncate(fd, size)
        for _ in range(60):
            begin = generator.randrange(size)
            end = min(size, begin + generator.choice([1, 511, BLOCK, 6000]))
            os.pwrite(fd, b"x" * (end - begin), begin)
            blocks |= set(range(begin // BLOCK, (end - 1) // BLOCK + 1))
        for offset in [*range(0, size, BLOCK), *generator.sample(range(size), 300)]:
            ahead = range(offset // BLOCK, size // BLOCK + 2)
            hole = next(block for block in ahead if block not in blocks)
            assert os.lseek(fd, offset, os.SEEK_HOLE) == min(size, max(offset, hole * BLOCK))
            if data := [block for block in ahead if block in blocks]:
                assert os.lseek(fd, offset, os.SEEK_DATA) == max(offset, data[0] * BLOCK)
            else:
                with fails_with(errno.ENXIO):
                    os.lseek(fd, offset, os.SEEK_DATA)


@pytest.mark.programs("mkfs.ext4", "qemu-img", "rsync")
def test_qemu_img_converts_an_image_that_came_in_sparse(sandbox, volume):
    run("mkfs.ext4", "-q", "-d", "/usr/include/linux", sandbox / "image", "32M")
    run("rsync", "--sparse", sandbox / "image", volume.path)
    run("qemu-img", "convert", "-f", "raw", volume.remount() / "image", sandbox / "converted")
    assert_holds(sandbox / "converted", (sandbox / "image").read_bytes())


def test_tar_does_not_take_a_mapped_file_for_one_hole(sandbox, volume):
    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.ftruncate(fd, MIB)
        with mmap.mmap(fd, 0) as mapping:
            mapping[5000] = 1
            run("tar", "--sparse", "-cf", sandbox / "tar", "-C", volume.path, "file", status=None)
            run("tar", "-xf", sandbox / "tar", "-C", sandbox.path)
            assert_holds(sandbox / "file", mapping[:])


def test_written_zeros_become_a_hole(volume):
    content = noise(100) + bytes(8 * MIB) + noise(100)
    (volume / "file").write_bytes(content)
    volume.remount()
    assert_holds(volume / "file", content)
    assert sum(end - begin for begin, end in data_ranges(volume / "file")) <= 256 * KIB


@pytest.mark.parametrize(
    "mode, grows",
    [(PUNCH_HOLE | KEEP_SIZE, False), (ZERO_RANGE | KEEP_SIZE, False), (ZERO_RANGE, True)],
    ids=["punch", "zero-keep-size", "zero"],
)
def test_punching_and_zeroing(volume, mode, grows):
    model = bytearray(noise(MIB))
    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.write(fd, model)
        fallocate(fd, mode, 1001, 300_000)
        fallocate(fd, mode, MIB - 10, 5000)
    model[1001:301_001] = bytes(300_000)
    model[MIB - 10 :] = bytes(5000 if grows else 10)
    for _ in volume.before_and_after_remount():
        assert_holds(volume / "file", model)
        assert data_ranges(volume / "file") == [(0, BLOCK), (73 * BLOCK, MIB)]


def test_plain_fallocate_sets_the_size_and_reserves_nothing(volume):
    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.write(fd, b"kept")
        fallocate(fd, KEEP_SIZE, 0, GIB)
        assert os.fstat(fd).st_size == 4
        fallocate(fd, 0, 0, PIB)
        fallocate(fd, 0, 0, 1)
    volume.remount()
    with opened(volume / "file", os.O_RDONLY) as fd:
        assert (os.fstat(fd).st_size, os.read(fd, 6)) == (PIB, b"kept\0\0")
    assert volume.stat()["stored_bytes"] < KIB


@pytest.mark.parametrize("mode", [COLLAPSE_RANGE, INSERT_RANGE], ids=["collapse", "insert"])
def test_shifting_a_range_is_not_supported(volume, mode):
    (volume / "file").write_bytes(noise(MIB))
    with opened(volume / "file", os.O_RDWR) as fd, fails_with(errno.EOPNOTSUPP):
        fallocate(fd, mode, 0, 128 * KIB)
