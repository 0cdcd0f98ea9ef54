"""A mount dies with its daemon, and no command waits for ever on one that does not answer."""

import contextlib
import mmap
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from support import mounts
from support.commands import PATIENCE_SECONDS, run, wait_until
from support.daemon import bytes_read_by
from support.data import MIB, assert_holds, noise
from support.slowness import delay_calls
from support.syscalls import opened

pytestmark = pytest.mark.root

WRITE_AND_READ = """
import os, sys
writer = os.open(sys.argv[1], os.O_CREAT | os.O_WRONLY)
reader = os.open(sys.argv[1], os.O_RDONLY)
os.write(writer, bytes(1 << 20))
if os.fork() == 0:
    while True:
        os.pread(reader, 1 << 20, 0)
while True:
    os.pwrite(writer, b"x" * 65536, 0)
"""


def states_of(pid):
    """Of its threads. T is stopped, and D asleep in the kernel where no signal reaches it."""
    states = set()
    for task in Path(f"/proc/{pid}/task").iterdir():
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            states.add((task / "stat").read_text().rpartition(")")[2].split()[0])
    return states


@pytest.fixture
def load(sandbox, volume):
    """Stops the daemon at a moment when a notification waits for a page that it has to fill."""
    (volume / "kept").write_bytes(noise(MIB))
    volume.sync()
    load = sandbox.start(sys.executable, "-c", WRITE_AND_READ, volume / "file")

    def stop_daemon_if_awaited():
        volume.daemon.send(signal.SIGSTOP)
        wait_until(lambda: states_of(volume.daemon.pid) == {"T"}, "the daemon has stopped")
        is_awaited = "D" in states_of(volume.daemon.relay_pid())
        if not is_awaited:
            volume.daemon.send(signal.SIGCONT)
        return is_awaited

    wait_until(stop_daemon_if_awaited, "a notification waits for the daemon")
    return load


def test_the_mount_dies_with_its_daemon_while_a_notification_waits(volume, load):
    volume.kill()
    wait_until(lambda: load.poll() is not None, "the mount's users have failed")
    assert "has died" in run("dedupfs-stat", volume.path, status=1).stderr
    assert_holds(volume.mount() / "kept", noise(MIB))


@pytest.mark.programs("strace")
def test_a_daemon_walks_no_path_that_may_lead_through_its_mount(sandbox, volume):
    """It could not be killed while it waited there for itself. That is the relay's job."""
    trace = sandbox / "trace"
    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.write(fd, b"cached")
        words = ["strace", "-f", "-o", trace, "-e", "trace=%file", "-p", volume.daemon.pid]
        strace = sandbox.start(*words, stderr=subprocess.PIPE)
        assert "attached" in strace.stderr.readline()
        run("dedupfs-ctl", "checkpoint", volume.path)
        strace.terminate()
        strace.wait()
    assert f'"{volume.store}' in trace.read_text()
    assert f'"{volume.path}"' not in trace.read_text()


@pytest.mark.parametrize("first", ["mount", "unmount"])
def test_a_mount_that_outlasts_its_daemon_is_cleared_away(volume, first):
    (volume / "kept").write_bytes(noise(MIB))
    volume.sync()
    # A stopped relay keeps the mount up, as one that was killed in the kernel does.
    relay = volume.daemon.relay_pid()
    (volume / "changed").mkdir()  # so that the kernel lacks the root's attributes
    os.kill(relay, signal.SIGSTOP)
    try:
        volume.kill()
        volume.fsck()
        assert "has died" in run("dedupfs-stat", volume / "kept", status=1).stderr
        if first == "unmount":
            assert "had died" in run("dedupfs-ctl", "unmount", volume.path, status=1).stderr
        volume.mount(background=True)
    finally:
        os.kill(relay, signal.SIGKILL)
    assert [mount.path for mount in mounts.table()].count(volume.path) == 1
    assert_holds(volume / "kept", noise(MIB))


@pytest.mark.programs("strace")
@pytest.mark.parametrize("follower", ["mount", "unmount"])
def test_a_late_auto_unmount_leaves_alone_what_has_come_to_its_path(sandbox, follower):
    volume = sandbox.volume(options="auto_unmount")
    sandbox.mount(volume.path, "-t", "tmpfs", "below")
    volume.mount()
    strace = delay_calls(sandbox, volume, "umount2", "2s", pid=volume.daemon.relay_pid())
    volume.kill()
    time.sleep(0.5)
    if follower == "mount":
        volume.mount()
    else:
        run("dedupfs-ctl", "unmount", volume.path, status=1)
    strace.wait()
    left = [mount.type for mount in mounts.table() if mount.path == volume.path]
    assert left == (["tmpfs", "fuse.dedupfs"] if follower == "mount" else ["tmpfs"])
    if follower == "mount":
        volume.unmount()


def test_commands_give_up_on_a_daemon_that_is_stopped(sandbox, volume):
    commands = [
        (["dedupfs", volume.store, volume.path], "in use"),
        (["fsck.dedupfs", volume.store], "in use"),
        (["dedupfs-stat", volume.store], "does not answer"),
        (["dedupfs-stat", volume / "file"], "does not answer"),
        (["dedupfs-ctl", "gc", volume.path], "does not answer"),
        (["dedupfs-ctl", "clone", volume / "file", volume / "copy"], "does not answer"),
        (["dedupfs-ctl", "snapshot", "list", volume / "directory"], "does not answer"),
        (["dedupfs-stat", sandbox / "link"], "does not answer"),
        (["fsck.dedupfs", volume / "inner"], "does not answer"),
        (["mkfs.dedupfs", volume / "new"], "does not answer"),
        (["dedupfs", volume / "inner", sandbox.directory("other")], "does not answer"),
        (["dedupfs", sandbox / "other-store", volume / "a/b"], "does not answer"),
        (["dedupfs-ctl", "unmount", volume / "a/b"], "does not answer"),
        (["dedupfs-ctl", "unmount", volume / "a/.."], "does not answer"),
        (["dedupfs-ctl", "unmount", sandbox / "link"], "does not answer"),
    ]
    (sandbox / "link").symlink_to(volume / "file")
    (volume / "large").write_bytes(noise(20 * MIB))
    volume.sync()
    # A FIFO among the spare copies keeps the scrub running.
    (volume.store / "backup").mkdir(exist_ok=True)
    os.mkfifo(fifo := volume.store / "backup/catalog-0-0-0.zst")
    read_before = bytes_read_by(volume.daemon.pid)
    scrub = sandbox.start("dedupfs-ctl", "scrub", volume.path, stderr=subprocess.PIPE)
    wait_until(lambda: bytes_read_by(volume.daemon.pid) > read_before + 10 * MIB, "it has begun")
    (volume / "changed").mkdir()  # so that the kernel lacks the root's attributes
    volume.daemon.send(signal.SIGSTOP)
    try:
        started = [sandbox.start(*words, stderr=subprocess.PIPE) for words, _ in commands]
        assert "does not answer" in scrub.communicate(timeout=PATIENCE_SECONDS)[1]
        for process, (_, saying) in zip(started, commands):
            assert saying in process.communicate(timeout=PATIENCE_SECONDS)[1]
    finally:
        volume.daemon.send(signal.SIGCONT)
        with opened(fifo, os.O_RDWR):
            fifo.unlink(missing_ok=True)
    (volume / "file").write_text("it goes on")


def test_the_daemon_goes_on_without_its_relay(volume):
    os.kill(volume.daemon.relay_pid(), signal.SIGKILL)
    (volume / "file").write_text("old")
    with opened(volume / "file", os.O_RDWR) as fd, mmap.mmap(fd, 0) as mapping:
        mapping[:] = b"new"
        run("dedupfs-ctl", "snapshot", "create", volume.path, "s")
    assert (volume / ".snapshots/s/file").read_text() == "new"
    assert "without the relay" in volume.log()


@pytest.mark.parametrize("place", ["volume-1/mount/tmp", "bound", "removed"])
def test_the_daemon_puts_no_temporary_file_on_its_own_mount(sandbox, monkeypatch, place):
    volume = sandbox.volume(options="cache_size=8m")
    bound, removed = sandbox.directory("bound"), sandbox.directory("removed")
    with monkeypatch.context() as daemons:
        daemons.setenv("TMPDIR", str(sandbox / place))
        volume.mount()
    removed.rmdir()
    (volume / "tmp").mkdir()
    sandbox.mount(bound, "--bind", volume / "tmp")
    for number in range(6000):
        os.mknod(volume / str(number).ljust(240, "x"))
    run("dedupfs-ctl", "gc", volume.path)
    assert len(os.listdir(volume.path)) == 6001
