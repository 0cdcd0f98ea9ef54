"""What df and du show, and a backing disk that fills up."""

import errno
import os

from support.commands import run
from support.data import GIB, MIB, assert_holds, noise
from support.syscalls import fails_with, opened


def df(path):
    size, available = run("df", "-B1", "--output=size,avail", path).stdout.split()[-2:]
    return int(size), int(available)


def du(path):
    return int(run("du", "-B1", path).stdout.split()[0])


def test_df_shows_the_backing_disk(sandbox):
    disk = sandbox.disk(256 * MIB)
    volume = sandbox.volume(disk.path / "store").mkfs().mount("ro")
    size, available = df(volume.path)
    assert (size, available) == df(disk.path)
    run("fallocate", "--length", 64 * MIB, disk.path / "neighbour")
    assert df(volume.path)[1] <= available - 64 * MIB


def test_df_counts_the_inodes_in_use(volume):
    for number in range(10):
        (volume / str(number)).touch()
    space = os.statvfs(volume.path)
    assert space.f_files - space.f_ffree == 11
    assert space.f_ffree > 0


def test_du_shows_the_logical_size_less_holes(volume):
    for name in ("file", "duplicate"):
        (volume / name).write_bytes(noise(MIB))
    (volume / "compressible").write_bytes(b"a" * MIB)
    with opened(volume / "sparse", os.O_CREAT | os.O_WRONLY) as fd:
        os.pwrite(fd, noise(MIB, 1), GIB)
    for _ in volume.before_and_after_remount():
        assert [du(path) for path in volume.path.iterdir()] == [MIB] * 4


def test_a_full_disk_is_an_error_that_passes(sandbox):
    disk = sandbox.disk(64 * MIB)
    run("fallocate", "--length", 24 * MIB, disk.path / "neighbour")
    volume = sandbox.volume(disk.path / "store").mount()
    content = noise(64 * MIB)
    with open(volume / "file", "wb", buffering=0) as file:
        with fails_with(errno.ENOSPC):
            while file.tell() < len(content):
                file.write(content[file.tell() : file.tell() + MIB // 4])
        acknowledged = file.tell()
        os.fsync(file.fileno())
    assert acknowledged > 8 * MIB

    (disk.path / "neighbour").unlink()
    run("sync", "--file-system", disk.path)
    (volume / "later").write_bytes(noise(MIB, 1))
    volume.remount()
    assert_holds(volume / "file", content[:acknowledged])
    assert_holds(volume / "later", noise(MIB, 1))
