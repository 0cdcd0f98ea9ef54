"""However a small disk was used up, nothing is lost, and deleting everything makes room again."""

import contextlib
import errno
import itertools
import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import needs
from support.data import KIB, MIB, assert_holds, describe_tree, noise
from support.mounts import OWN_PIDS
from support.syscalls import KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE, fails_with, fallocate, opened


@pytest.fixture
def volume(sandbox):
    needs.root()
    disk = sandbox.directory("disk")
    sandbox.mount(disk, "-t", "tmpfs", "-o", "size=16m", "disk")
    return sandbox.volume(disk / "store")


@contextlib.contextmanager
def until_full():
    try:
        yield
    except OSError as error:
        assert error.errno == errno.ENOSPC


def fill(volume):
    with opened(volume / "filler", os.O_CREAT | os.O_WRONLY) as fd:
        for size in (64 * KIB, 4 * KIB):
            with until_full():
                for number in itertools.count():
                    os.write(fd, noise(size, f"{size} {number}"))


def snapshot(volume):
    volume.run("dedupfs-ctl", "snapshot", "create", volume.path, "s")


def make_large_xattrs(path):
    path.touch()
    for number in range(30):
        os.setxattr(path, f"user.{number}", noise(60_000, number))


def punch_small_holes(volume):
    fill(volume.mount())
    with opened(volume / "filler", os.O_WRONLY) as fd, pytest.raises(OSError, match="No space"):
        for offset in range(0, os.fstat(fd).st_size, 64):
            fallocate(fd, PUNCH_HOLE | KEEP_SIZE, offset, 32)


def delete_beside_an_open_pack_of_many_records(volume):
    volume.mount()
    paths = [volume / f"{number:060}" for number in range(16_000)]
    for number, path in enumerate(paths):
        path.write_text(str(number))
    snapshot(volume)
    fill(volume)
    with until_full():
        for path in paths:
            path.unlink()


def delete_large_xattrs(volume):
    volume.mount()
    for name in "abc":
        make_large_xattrs(volume / name)
    snapshot(volume)
    fill(volume)
    with opened(volume / "a", os.O_RDONLY), opened(volume / "b", os.O_RDONLY):
        (volume / "a").unlink()
        (volume / "b").unlink()
        volume.sync()
    with until_full():
        for name in os.listxattr(volume / "c"):
            os.removexattr(volume / "c", name)


def set_large_xattrs(volume):
    volume.mount()
    with until_full():
        for number in itertools.count():
            make_large_xattrs(volume / str(number))


def clone_large_xattrs(volume):
    make_large_xattrs(volume.mount() / "a")
    for number in itertools.count():
        clone = volume.run("dedupfs-ctl", "clone", volume / "a", volume / str(number), status=None)
        if clone.returncode != 0:
            assert "No space" in clone.stderr
            return


def make_long_links(volume):
    volume.mount()
    with until_full():
        for number in itertools.count():
            (volume / str(number)).symlink_to("x" * 4095)


def nearly_fill(volume, free_bytes):
    volume.sync()
    other = volume.store.with_name("other")
    other.write_bytes(bytes(free_bytes))
    fill(volume)
    volume.sync()
    other.unlink()


def overwrite_many_extents(volume):
    with opened(volume.mount() / "file", os.O_CREAT | os.O_WRONLY) as fd:
        os.write(fd, noise(120_000))
        for offset in range(0, 120_000, 2):
            fallocate(fd, PUNCH_HOLE | KEEP_SIZE, offset, 1)
        snapshot(volume)
        nearly_fill(volume, 700 * KIB)
        with until_full():
            os.pwrite(fd, bytes(120_000), 0)


def append_to_a_long_chunk(volume):
    volume.mkfs("--min=7M", "--avg=8M").mount()
    (volume / "file").write_bytes(noise(6 * MIB))
    nearly_fill(volume, 2 * MIB)
    with opened(volume / "file", os.O_WRONLY | os.O_APPEND) as fd:
        assert os.write(fd, b"x") == 1


def take_the_last_block(disk):
    with opened(disk / "taken", os.O_CREAT | os.O_WRONLY) as fd, until_full():
        while True:
            os.write(fd, bytes(4 * KIB))


@pytest.mark.parametrize("end", [pytest.param("unmount", marks=pytest.mark.exhaustive), "kill"])
@pytest.mark.parametrize(
    "exhaust",
    [
        punch_small_holes,
        delete_beside_an_open_pack_of_many_records,
        delete_large_xattrs,
        set_large_xattrs,
        clone_large_xattrs,
        make_long_links,
        overwrite_many_extents,
        append_to_a_long_chunk,
    ],
)
def test_there_is_a_way_out(volume, exhaust, end):
    exhaust(volume)
    volume.sync()
    getattr(volume, end)()
    take_the_last_block(volume.store.parent)

    volume.mount()
    for name in os.listdir(volume / ".snapshots"):
        volume.run("dedupfs-ctl", "snapshot", "delete", volume.path, name)
    for path in volume.path.iterdir():
        path.unlink()
    volume.run("dedupfs-ctl", "gc", volume.path)
    (volume / "new").write_bytes(noise(4 * MIB))
    assert_holds(volume.remount() / "new", noise(4 * MIB))
    assert "read-only" not in volume.log()


LONG_CHANGES = {
    "truncate": lambda fd, size: os.ftruncate(fd, 0),
    "punch": lambda fd, size: fallocate(fd, PUNCH_HOLE | KEEP_SIZE, 0, size),
    "zero and grow": lambda fd, size: fallocate(fd, ZERO_RANGE, 0, size + 1),
}


@pytest.mark.parametrize("change", LONG_CHANGES)
@pytest.mark.parametrize(
    "copies, has_snapshot, fits", [(60, True, False), (1, True, True), (60, False, True)]
)
def test_a_long_change_on_a_full_disk_is_made_whole_or_not_at_all(
    volume, change, copies, has_snapshot, fits
):
    volume.mkfs("--avg=1k").mount()
    (volume / "file").write_bytes(noise(MIB))
    with opened(volume / "file", os.O_RDWR) as fd:
        for number in range(1, copies):
            assert os.copy_file_range(fd, fd, MIB, 0, number * MIB) == MIB
    if has_snapshot:
        snapshot(volume)
    volume.sync()
    before = describe_tree(volume.path)
    take_the_last_block(volume.store.parent)

    with opened(volume / "file", os.O_WRONLY) as fd:
        with contextlib.nullcontext() if fits else pytest.raises(OSError, match="No space"):
            LONG_CHANGES[change](fd, copies * MIB)
    volume.store.with_name("taken").unlink()
    for _ in volume.before_and_after_remount():
        if fits:
            assert not (volume / "file").read_bytes().strip(b"\0")
        else:
            assert describe_tree(volume.path) == before


def make_many_extents(path):
    path.write_bytes(noise(128 * KIB))
    with opened(path, os.O_RDWR) as fd:
        for number in range(1, 200):
            os.copy_file_range(fd, fd, 128 * KIB, 0, number * 128 * KIB)


def test_no_read_waits_for_a_refused_truncate_from_outside_the_daemons_pid_namespace(volume):
    volume.mkfs("--avg=1k").mount(under=OWN_PIDS)
    make_many_extents(volume / "file")
    with opened(volume / "file", os.O_WRONLY | os.O_APPEND) as fd:
        os.write(fd, b"tail")
    snapshot(volume)
    volume.sync()
    take_the_last_block(volume.store.parent)
    with fails_with(errno.ENOSPC):
        os.truncate(volume / "file", 0)
    volume.store.with_name("taken").unlink()
    with opened(volume / "file", os.O_RDONLY) as fd:
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
    tail = volume.run("timeout", "--signal=KILL", 20, "tail", "-c4", volume / "file")
    assert tail.stdout == "tail"


def test_a_refused_truncate_does_not_stop_another_halfway(volume):
    volume.mkfs("--avg=1k").mount()
    make_many_extents(volume / "held")
    snapshot(volume)
    make_many_extents(volume / "free")
    volume.sync()
    take_the_last_block(volume.store.parent)

    with ThreadPoolExecutor() as pool:
        cutting = pool.submit(os.truncate, volume / "free", 0)
        while not cutting.done():
            with fails_with(errno.ENOSPC):
                os.truncate(volume / "held", 0)
        cutting.result()
    volume.store.with_name("taken").unlink()
    assert [(volume / name).stat().st_size for name in ("held", "free")] == [25 * MIB, 0]


def take_the_last_inode(disk, leaving=0):
    for number in range(os.statvfs(disk).f_favail - leaving):
        (disk / f"other-{number}").touch()
    time.sleep(0.01)


@pytest.fixture
def disk_of_few_inodes(sandbox):
    needs.root()
    disk = sandbox.directory("disk")
    sandbox.mount(disk, "-t", "tmpfs", "-o", "nr_inodes=100", "disk")
    return disk


def test_a_call_that_lacks_an_inode_does_not_spend_the_reserve(sandbox, disk_of_few_inodes):
    volume = sandbox.volume(disk_of_few_inodes / "store").mount()
    take_the_last_inode(disk_of_few_inodes)
    os.utime(volume.store / "reserve", (1, 1))
    volume.run("dedupfs-ctl", "set", volume.path, "compression=none", status=1)
    status = (volume.store / "reserve").stat()
    assert status.st_blocks * 512 >= MIB and status.st_mtime == 1


def test_a_deletion_that_could_not_be_committed_is_refused(sandbox, disk_of_few_inodes):
    volume = sandbox.volume(disk_of_few_inodes / "store").mount()
    (volume / "file").touch()
    volume.unmount()
    take_the_last_inode(disk_of_few_inodes)
    with fails_with(errno.ENOSPC):
        (volume.mount() / "file").unlink()
    (disk_of_few_inodes / "other-0").unlink()
    (volume / "file").unlink()
    assert os.listdir(volume.remount().path) == []


def test_the_last_inodes_serve_to_bring_a_bucket_up_to_date(bucket, disk_of_few_inodes):
    volume = bucket.make(store=disk_of_few_inodes / "store")
    (volume / "file").write_text("content")
    volume.sync()
    take_the_last_inode(disk_of_few_inodes, leaving=20)
    volume.run("dedupfs-ctl", "checkpoint", volume.path)
    volume.unmount()
    assert (bucket.attach() / "file").read_text() == "content"


def test_a_disk_with_no_inodes_left_is_a_full_disk(sandbox, disk_of_few_inodes):
    disk = disk_of_few_inodes
    volume = sandbox.volume(disk / "store").mount()
    (volume / "old").write_text("old")
    volume.remount()
    take_the_last_inode(disk)
    with fails_with(errno.ENOSPC):
        (volume / "new").write_text("new")
    (volume / "old").unlink()
    volume.sync()
    for path in disk.glob("other-*"):
        path.unlink()
    (volume / "new").write_text("new")
    assert (volume.remount() / "new").read_text() == "new"
