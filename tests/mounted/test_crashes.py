"""Kills and real power cuts under load. DEDUPFS_CRASH_ROUNDS=200 runs more of each."""

import contextlib
import fcntl
import os
import random
import signal
import struct
import time

import pytest

from support.data import KIB, MIB, assert_holds, noise
from support.load import Load
from support.syscalls import opened

ROUNDS = int(os.environ.get("DEDUPFS_CRASH_ROUNDS", "5"))
ROUNDS_TO_A_TEST = 25

# What `xfs_io -x -c shutdown` does, without the time it takes to start.
SHUTDOWN = 0x8004587D
WITHOUT_FLUSHING = struct.pack("I", 2)


def cut_power(disk, volume):
    """The daemon stops at the same instant: ext4 may report success for an fsync that is in
    flight when it is shut down, and no real machine lives to hear that."""
    with opened(disk.path, os.O_RDONLY) as fd:
        volume.daemon.send(signal.SIGKILL)
        fcntl.ioctl(fd, SHUTDOWN, WITHOUT_FLUSHING)
    volume.wait_for_exit(-signal.SIGKILL)


def restore_power(disk):
    disk.unmount()
    disk.mount()


@pytest.mark.concurrent
@pytest.mark.parametrize("seed", range(0, ROUNDS, ROUNDS_TO_A_TEST))
@pytest.mark.parametrize("crash", ["kill", "power cut"])
def test_a_crash_under_load_breaks_no_promise(sandbox, crash, seed):
    disk = sandbox.disk(1024 * MIB) if crash == "power cut" else None
    volume = sandbox.volume(disk and disk.path / "store").mount()
    load = Load(volume, seed)
    generator = random.Random(seed)
    for _ in range(min(ROUNDS - seed, ROUNDS_TO_A_TEST)):
        with load.running():
            time.sleep(generator.uniform(0.02, 0.7))
            early_errors = list(load.errors)
            if disk:
                cut_power(disk, volume)
            else:
                volume.kill()
        assert not early_errors
        if disk:
            restore_power(disk)
        volume.fsck("--verify-data")
        volume.mount()
        load.verify()
    assert load.synced


def test_a_small_file_does_not_wait_for_others_that_are_slow_to_compress(sandbox):
    volume = sandbox.volume().mkfs("--compression", "zstd:19").mount()
    (volume / "note").write_text("content")
    with contextlib.ExitStack() as files:
        for number in range(64):
            fd = files.enter_context(opened(volume / str(number), os.O_CREAT | os.O_WRONLY))
            os.write(fd, noise(240 * KIB, number).hex().encode())
        time.sleep(6)
        volume.kill()
    assert (volume.mount() / "note").read_text() == "content"


def test_a_file_closed_ten_seconds_before_a_power_cut_is_whole(sandbox):
    disk = sandbox.disk(128 * MIB)
    volume = sandbox.volume(disk.path / "store").mount()
    content = noise(MIB)
    (volume / "written").write_bytes(content)
    for start in range(0, 3000, 1000):
        with open(volume / "appended", "ab") as file:
            file.write(content[start : start + 1000])
    time.sleep(10)
    cut_power(disk, volume)
    restore_power(disk)
    volume.mount()
    assert_holds(volume / "written", content)
    assert_holds(volume / "appended", content[:3000])
