"""What was synced survives a killed daemon, and a power cut under the STORE."""

import errno
import mmap
import os
import subprocess

import pytest

from support import mounts
from support.commands import run
from support.data import MIB, assert_holds, describe_tree, noise
from support.slowness import inject
from support.syscalls import KEEP_SIZE, PUNCH_HOLE, KEEP_SIZE, PUNCH_HOLE, abandon, fails_with, fallocate, fallocate, opened

CONTENT = noise(300_001)


def write_with(flags, then=None):
    def write(volume):
        with opened(volume / "file", os.O_CREAT | flags) as fd:
            os.write(fd, CONTENT)
            if then:
                then(fd)

    return write


def write_and_msync(volume):
    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.ftruncate(fd, len(CONTENT))
        with mmap.mmap(fd, 0) as mapping:
            mapping[:] = CONTENT
            mapping.flush()


def write_rename_and_sync_the_directory(volume):
    (volume / "directory").mkdir()
    (volume / "directory" / "new").write_bytes(CONTENT)
    (volume / "directory" / "new").rename(volume / "file")
    with opened(volume / "directory", os.O_RDONLY) as fd:
        os.fsync(fd)


def write_and_sync_the_mount_point(volume):
    (volume / "file").write_bytes(CONTENT)
    volume.sync()


def append_and_sync_a_folder_as_through_a_bind_mount(volume):
    (volume / "folder").mkdir()
    (volume / "file").write_bytes(CONTENT[:1000])
    volume.sync()
    with opened(volume / "file", os.O_WRONLY | os.O_APPEND) as fd:
        os.write(fd, CONTENT[1000:])
    run("sync", volume / "folder")


def copy_to_a_synchronous_file(volume):
    (volume / "source").write_bytes(CONTENT)
    with opened(volume / "source", os.O_RDONLY) as source:
        with opened(volume / "file", os.O_CREAT | os.O_WRONLY | os.O_DSYNC) as target:
            assert os.copy_file_range(source, target, len(CONTENT)) == len(CONTENT)


WAYS_TO_SYNC = {
    "fsync": write_with(os.O_WRONLY, os.fsync),
    "fdatasync": write_with(os.O_RDWR, os.fdatasync),
    "O_SYNC write-only": write_with(os.O_WRONLY | os.O_SYNC),
    "O_SYNC read-write": write_with(os.O_RDWR | os.O_SYNC),
    "O_DSYNC write-only": write_with(os.O_WRONLY | os.O_DSYNC),
    "O_SYNC O_DIRECT": write_with(os.O_RDWR | os.O_SYNC | os.O_DIRECT),
    "RWF_DSYNC": write_with(os.O_WRONLY, lambda fd: os.pwritev(fd, [CONTENT], 0, os.RWF_DSYNC)),
    "copy_file_range to O_DSYNC": copy_to_a_synchronous_file,
    "msync": write_and_msync,
    "fsyncdir": write_rename_and_sync_the_directory,
    "sync MOUNTPOINT": write_and_sync_the_mount_point,
    "sync FOLDER": append_and_sync_a_folder_as_through_a_bind_mount,
}


@pytest.mark.parametrize("way", WAYS_TO_SYNC)
def test_synced_data_survives_a_kill(volume, way):
    WAYS_TO_SYNC[way](volume)
    volume.kill()
    volume.mount()
    assert_holds(volume / "file", CONTENT)


@pytest.mark.parametrize("way", WAYS_TO_SYNC)
def test_synced_data_survives_a_power_cut(sandbox, way):
    disk = sandbox.disk(128 * MIB)
    volume = sandbox.volume(disk.path / "store").mount()
    WAYS_TO_SYNC[way](volume)
    disk.cut_power()
    volume.kill()
    disk.unmount()
    disk.mount()
    volume.mount()
    assert_holds(volume / "file", CONTENT)


def test_all_is_durable_once_the_unmount_command_returns(sandbox):
    disk = sandbox.disk(128 * MIB)
    volume = sandbox.volume(disk.path / "store").mount()
    (volume / "file").write_bytes(noise(8 * MIB))
    run("dedupfs-ctl", "unmount", volume.path)
    disk.cut_power()
    volume.wait_for_exit()
    disk.unmount()
    disk.mount()
    volume.mount()
    assert_holds(volume / "file", noise(8 * MIB))


def test_the_sync_option_syncs_every_write(sandbox):
    volume = sandbox.volume(options="sync").mount()
    (volume / "file").write_bytes(CONTENT)
    volume.kill()
    volume.mount()
    assert_holds(volume / "file", CONTENT)


def punch(path, flags=0):
    with opened(path, os.O_WRONLY | flags) as fd:
        fallocate(fd, PUNCH_HOLE | KEEP_SIZE, 0, 5000)


def copy_over(path):
    with opened(path, os.O_RDWR) as fd:
        os.copy_file_range(fd, fd, 1000, 0, 5000)


CHANGES_OF_NAMES = {
    "create": lambda file: os.close(os.open(f"{file} new", os.O_CREAT)),
    "mkdir": lambda file: os.mkdir(f"{file} new"),
    "mkfifo": lambda file: os.mkfifo(f"{file} new"),
    "symlink": lambda file: os.symlink("target", f"{file} new"),
    "link": lambda file: os.link(file, f"{file} new"),
    "rename": lambda file: file.rename(f"{file} new"),
    "unlink": os.unlink,
    "rmdir": lambda file: file.with_name("directory").rmdir(),
}
OTHER_CHANGES = {
    "chmod": lambda file: file.chmod(0o600),
    "utime": lambda file: os.utime(file, (1, 2)),
    "truncate": lambda file: os.truncate(file, 5),
    "punch": punch,
    "copy_file_range": copy_over,
    "setxattr": lambda file: os.setxattr(file, "user.new", b"value"),
    "removexattr": lambda file: os.removexattr(file, "user.old"),
}


@pytest.mark.parametrize(
    "option, change",
    [
        pytest.param(option, change, id=f"{option}-{name}")
        for option, changes in [
            ("sync", CHANGES_OF_NAMES | OTHER_CHANGES),
            ("dirsync", CHANGES_OF_NAMES),
            ("async", {"punch O_SYNC": lambda file: punch(file, os.O_SYNC)}),
        ]
        for name, change in changes.items()
    ],
)
def test_a_synchronous_change_survives_a_kill(sandbox, option, change):
    volume = sandbox.volume(options=option).mount()
    (volume / "directory").mkdir()
    (volume / "file").write_bytes(CONTENT)
    os.setxattr(volume / "file", "user.old", b"value")
    volume.sync()
    before = describe_tree(volume.path)
    change(volume / "file")
    after = describe_tree(volume.path)
    volume.kill()
    assert describe_tree(volume.mount().path) == after != before


def test_syncing_the_mount_point_covers_files_that_are_still_open(volume):
    fds = [os.open(volume / str(number), os.O_CREAT | os.O_WRONLY) for number in range(5)]
    try:
        for fd in fds:
            os.write(fd, CONTENT)
        volume.sync()
        volume.kill()
    finally:
        for fd in fds:
            abandon(fd)
    volume.mount()
    for number in range(5):
        assert_holds(volume / str(number), CONTENT)


@pytest.mark.parametrize("background", [False, True], ids=["foreground", "background"])
def test_a_kill_in_the_middle_of_a_copy(sandbox, volume, background):
    synced = {f"synced-{seed}": noise(700_000, seed) for seed in range(4)}
    stream = noise(24 * MIB, 9)
    # The copy reads from a pipe that stays open, so the kill is sure to come before its end.
    copy = sandbox.start(
        "cp", "/dev/stdin", volume / "copy", stdin=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    for number, (name, content) in enumerate(synced.items()):
        (volume / name).write_bytes(content)
        run("sync", volume / name)
        copy.stdin.buffer.write(stream[number * 6 * MIB :][: 6 * MIB])
        copy.stdin.flush()
    volume.kill()

    volume.fsck("--verify-data")
    volume.mount(background=background)
    assert [mount.path for mount in mounts.table()].count(volume.path) == 1
    for name, content in synced.items():
        assert_holds(volume / name, content)
    assert_holds(volume / "copy", stream[: (volume / "copy").stat().st_size])


@pytest.mark.programs("strace")
@pytest.mark.parametrize("cause", ["ENOSYS", "ENXIO"])
def test_the_errno_of_a_backing_call_does_not_reach_the_caller(sandbox, volume, cause):
    (volume / "file").touch()
    volume.sync()
    strace = inject(sandbox, volume, "fdatasync", f"error={cause}")
    (volume / "file").write_text("content")
    with opened(volume / "file", os.O_RDONLY) as fd, fails_with(errno.EIO):
        os.fsync(fd)
    strace.terminate()
    strace.wait()
    volume.kill()


CHANGES_PAST_THE_CACHE = {
    "truncate": lambda fd: os.ftruncate(fd, 100),
    "punch": lambda fd: fallocate(fd, PUNCH_HOLE | KEEP_SIZE, 100, 1000),
}


@pytest.mark.programs("strace")
@pytest.mark.parametrize("change", CHANGES_PAST_THE_CACHE)
def test_a_change_whose_commit_has_failed_shows_no_zeros(sandbox, volume, change):
    (volume / "file").write_bytes(b"x" * 4000)
    volume.remount("sync,noatime")
    with opened(volume / "file", os.O_WRONLY) as fd:
        strace = inject(sandbox, volume, "fdatasync", "error=EIO", "-P", volume.store / "catalog.db-wal")
        with fails_with(errno.EIO):
            CHANGES_PAST_THE_CACHE[change](fd)
    assert (volume / "file").stat().st_size == 4000
    with fails_with(errno.EIO):
        (volume / "file").read_bytes()
    strace.terminate()
    strace.wait()
    volume.kill()


@pytest.mark.programs("strace")
def test_stores_that_a_failed_volume_refuses_are_not_read_back_as_zeros(sandbox, volume):
    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.ftruncate(fd, len(CONTENT))
        os.fsync(fd)
        strace = inject(sandbox, volume, "fdatasync", "error=EIO")
        with mmap.mmap(fd, 0) as mapping:
            mapping[:] = CONTENT
            (volume / "other").mkdir()
            with opened(volume.path, os.O_RDONLY) as root, fails_with(errno.EIO):
                os.fsync(root)
            assert os.lseek(fd, 0, os.SEEK_DATA) == 0
            assert mapping[:] == CONTENT
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        with fails_with(errno.EIO):
            os.pread(fd, 100, 0)
    strace.terminate()
    strace.wait()
    volume.kill()
