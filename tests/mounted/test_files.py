"""Reading and writing regular files."""

import os
import random

import pytest

from support.commands import run
from support.data import KIB, MIB, assert_holds, describe_tree, digest, make_tree, noise, text
from support.syscalls import opened


def test_a_tree_copied_in_is_the_same_after_a_remount(sandbox, volume):
    source = make_tree(sandbox / "source")
    run("cp", "-a", source, volume / "copy")
    assert describe_tree(volume / "copy") == describe_tree(source)
    volume.remount()
    assert describe_tree(volume / "copy") == describe_tree(source)


def test_sizes_around_pages_and_chunks(volume):
    edges = [1, 4 * KIB, 32 * KIB, 128 * KIB, MIB]
    sizes = [edge + step for edge in edges for step in (-1, 0, 1)]
    for size in sizes:
        (volume / str(size)).write_bytes(noise(size, size))
    volume.remount()
    for size in sizes:
        assert_holds(volume / str(size), noise(size, size))


@pytest.mark.parametrize("access", [os.O_WRONLY, os.O_RDWR], ids=["write-only", "read-write"])
@pytest.mark.parametrize("average", ["4k", "64k"])
def test_writes_and_truncations_at_any_offset(sandbox, access, average):
    volume = sandbox.volume().mkfs("--avg", average).mount()
    generator = random.Random(1)
    model = bytearray()
    for _ in range(3):
        with opened(volume / "file", os.O_CREAT | access) as fd:
            for _ in range(100):
                offset = generator.randrange(2 * MIB)
                model += bytes(max(0, offset - len(model)))
                if generator.random() < 0.1:
                    os.ftruncate(fd, offset)
                    del model[offset:]
                else:
                    patch = generator.randbytes(generator.choice([1, 100, 5000, 200_000]))
                    os.pwrite(fd, patch, offset)
                    model[offset : offset + len(patch)] = patch
        assert_holds(volume / "file", model)
        volume.remount()
        assert_holds(volume / "file", model)


def test_reads_at_any_offset(volume):
    content = text(3 * MIB)
    (volume / "file").write_bytes(content)
    volume.remount()
    generator = random.Random(2)
    with opened(volume / "file", os.O_RDONLY) as fd:
        for _ in range(200):
            offset = generator.randrange(len(content) + 1000)
            length = generator.choice([1, 4097, 300_000])
            assert digest(os.pread(fd, length, offset)) == digest(content[offset : offset + length])


def test_appending_goes_on_after_a_remount(volume):
    pieces = [noise(70_001, seed) for seed in range(3)]
    for piece in pieces:
        with open(volume / "log", "ab") as log:
            log.write(piece)
        volume.remount()
    assert_holds(volume / "log", b"".join(pieces))


def test_growing_a_shortened_file_shows_zeros(volume):
    content = noise(300_000)
    (volume / "file").write_bytes(content)
    os.truncate(volume / "file", 1001)
    os.truncate(volume / "file", 200_000)
    volume.remount()
    assert_holds(volume / "file", content[:1001].ljust(200_000, b"\0"))


def test_opening_with_o_trunc_empties_the_file(volume):
    (volume / "file").write_bytes(noise(MIB))
    (volume / "file").write_bytes(b"short")
    volume.remount()
    assert (volume / "file").read_bytes() == b"short"


@pytest.mark.parametrize("way", ["unlinked", "renamed over"])
def test_a_file_without_a_name_works_until_it_is_closed(volume, way):
    content = noise(500_000)
    (volume / "other").write_bytes(b"other")
    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.write(fd, content[:200_000])
        if way == "unlinked":
            (volume / "file").unlink()
        else:
            (volume / "other").rename(volume / "file")
        os.write(fd, content[200_000:])
        os.fchmod(fd, 0o600)
        os.fsync(fd)
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        assert digest(os.pread(fd, MIB, 0)) == digest(content)
        assert os.fstat(fd).st_nlink == 0
        assert len(os.listdir(volume.path)) == 1
    volume.remount()
    assert [path.read_bytes() for path in volume.path.iterdir()] == [b"other"]


def test_a_file_need_not_fit_in_the_daemons_memory(sandbox, monkeypatch):
    # AddressSanitizer would otherwise hold on to much of what the daemon frees.
    monkeypatch.setenv("ASAN_OPTIONS", os.environ["ASAN_OPTIONS"] + ":quarantine_size_mb=8")
    volume = sandbox.volume(options="cache_size=8M").mount()
    block = noise(MIB)
    blocks = 512
    with open(volume / "large", "wb") as file:
        for number in range(blocks):
            file.write(b"%8d" % number + block[8:])
    assert volume.daemon.peak_resident_bytes() < blocks * MIB / 2
    volume.remount()
    with open(volume / "large", "rb") as file:
        wrong = [n for n in range(blocks) if file.read(MIB) != b"%8d" % n + block[8:]]
    assert wrong == []
    assert volume.daemon.peak_resident_bytes() < blocks * MIB / 2


def test_programs_run_from_the_mount(volume):
    run("cp", "/bin/sh", volume / "sh")
    (volume / "script").write_text(f"#!{volume / 'sh'}\necho ran\n")
    (volume / "script").chmod(0o755)
    assert run(volume / "script").stdout == "ran\n"
    volume.remount()
    assert run(volume / "script").stdout == "ran\n"
