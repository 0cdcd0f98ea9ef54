"""A reply to stat that is on its way during a change must not bring the old attributes back."""

import contextlib
import os
import signal
import struct
import subprocess
import sys
import time

import pytest

from support.syscalls import KEEP_SIZE, PUNCH_HOLE, fallocate, opened

# AT_STATX_FORCE_SYNC has each call ask the daemon.
ASK_AT_EACH_LINE = """
import ctypes, os, sys
statx, result = ctypes.CDLL(None).statx, ctypes.create_string_buffer(256)
fd = os.open(sys.argv[1], os.O_PATH)
print(flush=True)
while sys.stdin.readline():
    statx(fd, b"", 0x1000 | 0x2000, 0x7FF, result)
    print(flush=True)
"""
TURNS = 4


def set_acl(directory, turn):
    entries = [(1, 6), (4, 0), (32, turn % 2 * 4)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry, -1) for entry in entries)
    os.setxattr(directory / "0", "system.posix_acl_access", acl)


def punch(directory, turn):
    with opened(directory / "0", os.O_RDWR) as fd:
        fallocate(fd, PUNCH_HOLE | KEEP_SIZE, turn * 4096, 4096)


CHANGES = {
    "acl": ("0", set_acl),
    "xattr": ("0", lambda at, turn: os.setxattr(at / "0", f"user.{turn}", b"")),
    "punch": ("0", punch),
    "renamed": ("0", lambda at, turn: os.rename(at / str(turn), at / str(turn + 1))),
    "create": (".", lambda at, turn: (at / f"new-{turn}").touch()),
    "unlink": (".", lambda at, turn: (at / f"old-{turn}").unlink()),
}


@pytest.mark.parametrize("kind", CHANGES)
def test_a_change_shows_although_an_earlier_stat_ends_after_it(sandbox, volume, kind):
    name, change = CHANGES[kind]
    (volume / "0").write_bytes(b"x" * 4096 * TURNS)
    for turn in range(TURNS):
        (volume / f"old-{turn}").touch()
    volume.sync()
    pinned = ["taskset", "-c", max(os.sched_getaffinity(0))]
    words = [*pinned, sys.executable, "-c", ASK_AT_EACH_LINE, volume / name]
    asker = sandbox.start(*words, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    asker.stdout.readline()
    with opened(volume / name, os.O_PATH) as fd:
        for turn in range(TURNS):
            before = os.fstat(fd).st_ctime_ns
            volume.daemon.send(signal.SIGSTOP)
            time.sleep(0.02)
            os.write(asker.stdin.fileno(), b"\n")
            # The asker is left holding its reply for as long as this has its processor.
            hog = sandbox.start(*pinned, "sh", "-c", "while :; do :; done")
            time.sleep(0.02)
            with contextlib.suppress(PermissionError):
                os.sched_setscheduler(hog.pid, os.SCHED_FIFO, os.sched_param(1))
            volume.daemon.send(signal.SIGCONT)
            time.sleep(0.02)
            change(volume.path, turn)
            hog.kill()
            asker.stdout.readline()
            assert os.fstat(fd).st_ctime_ns > before
    asker.kill()
    asker.wait()
