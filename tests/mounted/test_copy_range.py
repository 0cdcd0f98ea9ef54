"""copy_file_range, and cp inside a volume, share chunks."""

import os
import random

import pytest

from support.commands import run
from support.data import GIB, KIB, MIB, assert_holds, noise
from support.syscalls import opened

CONTENT = noise(4 * MIB)


@pytest.fixture
def source(volume):
    (volume / "source").write_bytes(CONTENT)
    return volume / "source"


def test_ranges_at_any_offset_add_no_chunk(volume, source):
    before = volume.stat()
    generator = random.Random(1)
    model = bytearray(6 * MIB)
    with opened(source, os.O_RDONLY) as reader:
        with opened(volume / "target", os.O_CREAT | os.O_WRONLY) as writer:
            os.ftruncate(writer, len(model))
            for _ in range(60):
                length = generator.choice([1, 5000, MIB])
                begin, place = generator.randrange(3 * MIB), generator.randrange(5 * MIB)
                assert os.copy_file_range(reader, writer, length, begin, place) == length
                model[place : place + length] = CONTENT[begin : begin + length]
    for _ in volume.before_and_after_remount():
        assert_holds(volume / "target", model)
        assert volume.stat()["stored_bytes"] == before["stored_bytes"]


def test_a_copy_stops_at_the_end_of_the_source(volume, source):
    with opened(source, os.O_RDWR) as fd:
        assert os.copy_file_range(fd, fd, 100, len(CONTENT), 0) == 0
        assert os.copy_file_range(fd, fd, 100, len(CONTENT) - 10, 0) == 10
    volume.remount()
    assert_holds(source, CONTENT[-10:] + CONTENT[10:])


def test_a_copy_sees_buffered_writes_and_carries_holes(volume, source):
    with opened(volume / "sparse", os.O_CREAT | os.O_RDWR) as reader:
        os.pwrite(reader, b"buffered", MIB)
        with opened(source, os.O_WRONLY) as writer:
            assert os.copy_file_range(reader, writer, MIB + 8, 0, 1) == MIB + 8
    for _ in volume.before_and_after_remount():
        assert_holds(source, CONTENT[:1] + bytes(MIB) + b"buffered" + CONTENT[MIB + 9 :])


def test_a_copy_of_more_than_32_bits_can_count(volume):
    size = 5 * GIB
    with opened(volume / "source", os.O_CREAT | os.O_RDWR) as reader:
        os.pwrite(reader, b"end", size - 3)
        with opened(volume / "target", os.O_CREAT | os.O_WRONLY) as writer:
            while os.copy_file_range(reader, writer, size):
                pass
    volume.remount()
    with opened(volume / "target", os.O_RDONLY) as fd:
        assert os.pread(fd, 100, size - 4) == b"\0end"


def test_cp_is_free_and_the_copies_are_independent(volume, source):
    before = volume.stat()
    run("cp", source, volume / "first")
    run("cp", source, volume / "second")
    assert volume.stat()["stored_bytes"] == before["stored_bytes"]
    with opened(volume / "first", os.O_WRONLY) as fd:
        os.pwrite(fd, b"edit", MIB)
    source.unlink()
    volume.remount()
    assert_holds(volume / "first", CONTENT[:MIB] + b"edit" + CONTENT[MIB + 4 :])
    assert_holds(volume / "second", CONTENT)


def test_cp_of_a_file_with_holes_adds_next_to_nothing(volume):
    with opened(volume / "sparse", os.O_CREAT | os.O_WRONLY) as fd:
        for number in range(4):
            os.pwrite(fd, noise(2 * MIB, number), number * 8 * MIB + 12_345)
    before = volume.remount().stat()
    run("cp", volume / "sparse", volume / "copy")
    volume.remount()
    run("cmp", volume / "sparse", volume / "copy")
    assert volume.stat()["stored_bytes"] - before["stored_bytes"] <= 256 * KIB


def test_cp_to_and_from_another_volume(sandbox, volume, source):
    other = sandbox.volume().mount()
    run("cp", source, other / "copy")
    other.remount()
    run("cp", other / "copy", sandbox / "copy")
    assert_holds(sandbox / "copy", CONTENT)
