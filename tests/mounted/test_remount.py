"""Changing the options of a live mount. The daemon must follow the kernel."""

import errno
import mmap
import os
import threading
from pathlib import Path

import pytest

from support import mounts
from support.commands import run, wait_until
from support.data import MIB, assert_holds, describe_tree, make_tree, noise
from support.syscalls import fails_with, opened

pytestmark = [pytest.mark.root, pytest.mark.concurrent]


def change(volume, options, status=0):
    return run("dedupfs", volume.store, volume.path, "-o", f"remount,{options}", status=status)


def test_once_read_only_all_is_durable_and_the_store_is_left_alone(sandbox):
    disk = sandbox.disk(128 * MIB)
    volume = sandbox.volume(disk.path / "store").mount()
    tree = describe_tree(make_tree(volume / "tree"))
    (volume / "garbage").write_bytes(noise(20 * MIB))
    (volume / "garbage").unlink()
    change(volume, "ro")
    store = describe_tree(volume.store)
    with fails_with(errno.EROFS):
        (volume / "new").touch()
    assert "read-only" in run("dedupfs-ctl", "gc", volume.path, status=1).stderr
    run("dedupfs-ctl", "scrub", volume.path)
    assert describe_tree(volume / "tree") == tree
    volume.stat()
    assert describe_tree(volume.store) == store
    assert "in use" in volume.fsck(status=8).stderr

    # The disk itself refuses this while any file on it is open for writing.
    run("mount", "-o", "remount,ro", disk.path)
    volume.kill()
    run("mount", "-o", "remount,rw", disk.path)
    assert describe_tree(volume.mount() / "tree") == tree


@pytest.mark.parametrize("options", ["rw", "ro"])
def test_there_and_back_under_open_files(volume, options):
    (volume / "file").write_bytes(noise(MIB))
    volume.remount(options)
    with opened(volume / "file", os.O_RDONLY | os.O_DIRECT) as fd:
        for number in range(3):
            change(volume, "ro")
            assert os.pread(fd, 10, 0) == noise(MIB)[:10]
            change(volume, "rw")
            (volume / str(number)).write_bytes(noise(MIB, number))
        # The daemon must still know that the kernel holds it.
        (volume / "file").unlink()
        volume.run("dedupfs-ctl", "gc", volume.path)
        assert os.pread(fd, 10, 500_000) == noise(MIB)[500_000:500_010]
    volume.remount()
    for number in range(3):
        assert_holds(volume / str(number), noise(MIB, number))


def test_readers_go_on_through_remounts(volume):
    content = noise(MIB)
    (volume / "file").write_bytes(content)
    stop, results = threading.Event(), []

    def read():
        while not stop.is_set():
            results.append(False)
            with opened(volume / "file", os.O_RDONLY | os.O_DIRECT) as fd:
                results[-1] = os.read(fd, MIB) == content and os.listdir(volume.path) == ["file"]

    reader = threading.Thread(target=read)
    reader.start()
    try:
        for options in ["ro", "rw"] * 10:
            change(volume, options)
    finally:
        stop.set()
        reader.join()
    assert results and all(results)


def test_a_mount_with_a_writer_stays_writable(volume):
    (volume / "file").write_text("content")
    with opened(volume / "file", os.O_RDWR) as fd:
        mapping = mmap.mmap(fd, 0)
    with mapping:
        assert "busy" in change(volume, "ro", status=1).stderr
        mapping[0] = ord("C")
    change(volume, "ro")
    volume.kill()
    assert (volume.mount() / "file").read_text() == "Content"


def test_the_daemon_follows_a_remount_that_nobody_tells_it_of(volume):
    (volume / "file").write_text("content")
    volume.sync()
    run("mount", "--internal-only", "-o", "remount,ro", volume.path)
    wait_until(lambda: not (volume.store / "catalog.db-wal").exists(), "the volume is closed")
    run("mount", "--internal-only", "-o", "remount,rw", volume.path)
    wait_until(lambda: run("touch", volume / "new", status=None).returncode == 0, "it is writable")
    assert sorted(os.listdir(volume.remount().path)) == ["file", "new"]


def test_the_daemon_follows_a_remount_from_another_namespace(volume):
    (volume / "file").write_text("content")
    volume.sync()
    run("unshare", "--mount", "mount", "--internal-only", "-o", "remount,ro", volume.path)
    wait_until(lambda: not (volume.store / "catalog.db-wal").exists(), "the volume is closed")


def test_the_daemon_follows_a_mount_that_is_left_only_in_another_namespace(sandbox, volume):
    volume.sync()
    script = 'touch "$1"; until [ -e "$2" ]; do sleep 0.05; done; mount -i -o remount,ro "$0"'
    ready, gone = sandbox / "ready", sandbox / "gone"
    words = ["sh", "-c", f"{script}; exec sleep 600", volume.path, ready, gone]
    container = sandbox.start("unshare", "--mount", *words)
    wait_until(ready.exists, "the container has started")
    run("umount", "--internal-only", volume.path)
    gone.touch()
    wait_until(lambda: not (volume.store / "catalog.db-wal").exists(), "the volume is closed")
    container.kill()
    volume.wait_for_exit()


def test_sync_and_noatime_can_be_turned_on(volume):
    (volume / "file").write_text("content")
    os.utime(volume / "file", (1, 2))
    volume.remount()
    change(volume, "sync,noatime")
    (volume / "file").read_text()
    (volume / "directory").mkdir()
    volume.kill()
    assert (volume.mount() / "directory").is_dir()
    assert (volume / "file").stat().st_atime == 1


@pytest.mark.parametrize("option", ["cache_size=8M", "allow_other", "dirsync"])
def test_what_cannot_be_changed_is_refused(volume, option):
    said = change(volume, f"ro,{option}", status=1).stderr
    assert f"cannot change {option.partition('=')[0]}" in said
    assert "rw" in mounts.at(volume.path).options


def test_a_volume_that_cannot_be_written_stays_readable(sandbox):
    disk = sandbox.disk(64 * MIB)
    volume = sandbox.volume(disk.path / "store").mount()
    (volume / "file").write_bytes(noise(MIB))
    volume.remount("ro")
    run("mount", "-o", "remount,ro", disk.path)
    assert "Read-only file system" in change(volume, "rw", status=1).stderr
    assert "ro" in mounts.at(volume.path).options
    assert_holds(volume / "file", noise(MIB))
    run("mount", "-o", "remount,rw", disk.path)
    change(volume, "rw")
    (volume / "file").unlink()


def test_a_remount_that_cannot_make_all_durable_fails(sandbox):
    disk = sandbox.disk(64 * MIB)
    volume = sandbox.volume(disk.path / "store").mount()
    with opened(volume / "file", os.O_CREAT | os.O_WRONLY) as fd:
        os.write(fd, noise(100_000))
        disk.cut_power()
    for options in ("ro", "ro", "rw"):
        assert "read-only" in change(volume, options, status=1).stderr
    volume.kill()
    disk.unmount()
    disk.mount()


def test_a_bucket_is_brought_up_to_date_and_released(bucket):
    volume = bucket.make()
    for name in "ab":
        change(volume, "rw")
        (volume / name).write_bytes(noise(MIB, name))
        change(volume, "ro")
    successor = bucket.attach()
    for name in "ab":
        assert_holds(successor / name, noise(MIB, name))
    change(volume, "rw", status=1)
    assert "ro" in mounts.at(volume.path).options
    volume.is_damaged = True


def test_a_writer_that_the_kernel_lets_in_keeps_its_access_through_a_late_switch(sandbox, volume):
    (volume / "file").write_text("content")
    # A scrub that waits on a FIFO holds the daemon's switch up.
    (volume.store / "backup").mkdir(exist_ok=True)
    os.mkfifo(fifo := volume.store / "backup/catalog-0-0-0.zst")
    scrub = sandbox.start("dedupfs-ctl", "scrub", volume.path)
    tasks = Path(f"/proc/{volume.daemon.pid}/task")
    waits = ["grep", "-rqs", "--include=wchan", "wait_for_partner", tasks]
    wait_until(lambda: run(*waits, status=None).returncode == 0, "the scrub waits")
    run("mount", "--internal-only", "-o", "remount,ro", volume.path)
    run("mount", "--internal-only", "-o", "remount,rw", volume.path)
    with opened(volume / "file", os.O_WRONLY) as fd:
        with opened(fifo, os.O_RDWR):
            fifo.unlink(missing_ok=True)
        for _ in range(3000):
            os.pwrite(fd, b"C", 0)
    scrub.wait()
