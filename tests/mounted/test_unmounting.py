"""Every way for a mount to end, and what survives it."""

import mmap
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import mounts
from support.commands import locate, run, wait_until
from support.data import MIB, assert_holds, describe_tree, make_tree, noise
from support.slowness import delay_replies, stalled_write
from support.syscalls import abandon, opened

COMMANDS = {
    "dedupfs-ctl": ["dedupfs-ctl", "unmount"],
    "fusermount3": ["fusermount3", "-u"],
    "fusermount3-lazy": ["fusermount3", "-uz"],
    "umount": ["umount"],
}
SIGNALS = ["SIGTERM", "SIGINT"]
PLAIN_UMOUNT = pytest.param("umount", marks=pytest.mark.root)


def end_mount(volume, way):
    if way in SIGNALS:
        volume.daemon.send(signal.Signals[way])
    else:
        run(*COMMANDS[way], volume.path)


@pytest.mark.concurrent
@pytest.mark.parametrize("background", [False, True], ids=["foreground", "background"])
@pytest.mark.parametrize(
    "way", ["dedupfs-ctl", "fusermount3", "fusermount3-lazy", PLAIN_UMOUNT, "SIGTERM", "SIGINT"]
)
def test_nothing_is_lost(sandbox, way, background):
    source = make_tree(sandbox / "source")
    volume = sandbox.volume().mkfs().mount(background=background)
    run("cp", "-a", source, volume / "copy")
    (volume / "last").write_bytes(noise(4 * MIB))
    end_mount(volume, way)
    volume.wait_for_exit()
    assert mounts.at(volume.path) is None
    assert volume.log() == ""

    volume.mount()
    assert describe_tree(volume / "copy") == describe_tree(source)
    assert_holds(volume / "last", noise(4 * MIB))


@pytest.mark.concurrent
@pytest.mark.parametrize("way", ["SIGTERM", "SIGINT"])
def test_a_signal_keeps_dirty_mapped_pages_and_open_files(volume, way):
    content = noise(3 * MIB)
    with opened(volume / "mapped", os.O_CREAT | os.O_RDWR) as fd:
        os.ftruncate(fd, len(content))
        mapping = mmap.mmap(fd, 0)
    unclosed = os.open(volume / "unclosed", os.O_CREAT | os.O_WRONLY)
    try:
        os.write(unclosed, content[:100_001])
        mapping[:] = content
        end_mount(volume, way)
        volume.wait_for_exit()
    finally:
        mapping.close()
        abandon(unclosed)
    volume.mount()
    assert_holds(volume / "mapped", content)
    assert_holds(volume / "unclosed", content[:100_001])


@pytest.mark.concurrent
@pytest.mark.root
@pytest.mark.programs("strace")
def test_a_daemon_that_is_slow_to_stop_takes_no_new_calls_and_keeps_mapped_stores(sandbox, volume):
    (volume / "busy").write_bytes(noise(12 * MIB))
    with opened(volume.remount() / "mapped", os.O_CREAT | os.O_RDWR) as fd:
        os.ftruncate(fd, 5)
        mapping = mmap.mmap(fd, 0)
    with mapping:
        with stalled_write(sandbox, volume, "busy") as writer:
            mapping[:] = b"early"
            volume.daemon.send(signal.SIGTERM)
            listing = ["ls", volume.path]
            wait_until(lambda: "not connected" in run(*listing, status=None).stderr, "it refuses")
            assert volume.daemon.is_running()
            mapping[:] = b"later"
        writer.wait()
        volume.wait_for_exit()
    assert (volume.mount() / "mapped").read_bytes() == b"later"


@pytest.mark.concurrent
def test_a_write_that_a_signal_cuts_short_leaves_nothing_past_its_count(volume):
    size = 32 * MIB
    fd = os.open(volume / "file", os.O_CREAT | os.O_RDWR)
    os.ftruncate(fd, size)
    with mmap.mmap(fd, 0) as mapping, ThreadPoolExecutor(1) as pool:
        mapping[::MIB] = b"m" * 32
        writing = pool.submit(os.pwrite, fd, b"w" * size, 0)
        wait_until(lambda: mapping[0] != ord("m"), "the write has begun")
        volume.daemon.send(signal.SIGTERM)
        count = 0 if writing.exception() else writing.result()
        volume.wait_for_exit()
    abandon(fd)
    assert b"w" not in (volume.mount() / "file").read_bytes()[count:]


@pytest.mark.root
@pytest.mark.programs("strace")
def test_a_mapped_file_that_keeps_growing_does_not_keep_the_daemon_from_stopping(sandbox, monkeypatch):
    # LeakSanitizer cannot run in a process that is traced.
    monkeypatch.setenv("ASAN_OPTIONS", os.environ["ASAN_OPTIONS"] + ":detect_leaks=0")
    volume = sandbox.volume().mount()
    delay_replies(sandbox, volume, "1ms")
    fd = os.open(volume / "file", os.O_CREAT | os.O_RDWR)
    os.write(fd, bytes(4 * MIB))
    with mmap.mmap(fd, 0) as mapping, opened(volume.path, os.O_PATH) as top:
        mapping[::4096] = b"m" * 1024
        volume.daemon.send(signal.SIGTERM)
        # By its path it would succeed again once the mount has gone.
        listing = ["ls", f"/proc/{os.getpid()}/fd/{top}/"]
        wait_until(lambda: run(*listing, status=None).returncode, "it refuses")
        with pytest.raises(OSError):
            os.write(fd, bytes(MIB))
        volume.wait_for_exit()
    abandon(fd)
    assert (volume.mount() / "file").read_bytes().count(b"m") == 1024


@pytest.mark.concurrent
@pytest.mark.parametrize("follower", ["mount", "fsck", "stat"])
@pytest.mark.parametrize("way", ["fusermount3", PLAIN_UMOUNT])
def test_the_next_command_waits_for_the_last_mount(sandbox, way, follower):
    # Slow compression leaves the daemon much to do after the unmount.
    volume = sandbox.volume().mkfs("--compression", "zstd:19").mount()
    successor = sandbox.volume(volume.store, volume.path)
    content = noise(6 * MIB)
    (volume / "file").write_bytes(content)
    end_mount(volume, way)
    if follower == "fsck":
        assert successor.fsck("--verify-data").stdout.endswith("clean\n")
    elif follower == "stat":
        assert successor.stat()["unique_bytes"] == len(content)
    successor.mount()
    volume.wait_for_exit()
    assert_holds(successor / "file", content)


def test_unmounting_a_dead_mount_clears_it_and_warns(volume):
    volume.kill()
    assert "has died" in run("dedupfs-stat", volume.path, status=1).stderr
    assert "may be lost" in run("dedupfs-ctl", "unmount", volume.path, status=1).stderr
    assert mounts.at(volume.path) is None


def test_auto_unmount_clears_the_mount_of_a_killed_daemon(sandbox):
    volume = sandbox.volume(options="auto_unmount").mount()
    volume.kill()
    wait_until(lambda: mounts.at(volume.path) is None, "the mount is gone")
    assert os.listdir(volume.path) == []


@pytest.mark.parametrize("gone", ["", "catalog.db", "catalog.db-wal"])
def test_a_sync_fails_once_the_store_has_been_moved_to_another_disk(sandbox, gone):
    volume = sandbox.volume().mount()
    (volume / "file").write_text("content")
    volume.sync()
    run("cp", "-a", volume.store, sandbox / "moved")
    volume.is_damaged = True
    run("rm", "-r", volume.store / gone)
    (volume / "file").rename(volume / "renamed")
    run("sync", volume.path, status=1)
    assert "not there any more" in run("dedupfs-ctl", "unmount", volume.path, status=1).stderr
    volume.wait_for_exit(1)


@pytest.mark.parametrize("command", ["dedupfs", "fsck.dedupfs"])
def test_the_contents_of_a_mounted_store_are_in_use_wherever_they_are_moved(sandbox, command):
    volume = sandbox.volume().mount()
    volume.is_damaged = True
    moved = sandbox.directory("moved")
    for path in volume.store.iterdir():
        path.rename(moved / path.name)
    mountpoint = [sandbox.directory("second")] if command == "dedupfs" else []
    refused = run(command, moved, *mountpoint, status=None)
    assert refused.returncode != 0 and "in use" in refused.stderr
    volume.kill()


@pytest.mark.root
@pytest.mark.programs("strace")
def test_a_mount_that_is_busy_for_a_moment_is_unmounted(volume):
    busy = ["-qq", "-o", os.devnull, "-e", "inject=umount2:error=EBUSY:when=1..2"]
    environment = os.environ | {"LSAN_OPTIONS": "detect_leaks=0"}  # That needs ptrace itself.
    run("strace", *busy, locate("dedupfs-ctl"), "unmount", volume.path, env=environment)
    volume.wait_for_exit()
