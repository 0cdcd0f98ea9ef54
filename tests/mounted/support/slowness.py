"""A slow daemon, or a slow or failing disk under it, by way of strace."""

import contextlib
import os
import time
from pathlib import Path

from support.commands import wait_until


def is_every_thread_traced(pid):
    """strace takes them one after another."""
    try:
        threads = Path(f"/proc/{pid}/task").iterdir()
        return all("TracerPid:\t0" not in (thread / "status").read_text() for thread in threads)
    except (FileNotFoundError, ProcessLookupError):
        return False


def inject(sandbox, volume, call, fault, *words, pid=None):
    """Into the calls of the daemon, or of `pid`. Lasts until the process that it returns is ended."""
    pid = pid or volume.daemon.pid
    words += ("-e", f"trace={call}", "-e", f"inject={call}:{fault}")
    strace = sandbox.start("strace", "-fqq", "-o", os.devnull, "-p", pid, *words)
    wait_until(lambda: is_every_thread_traced(pid), "calls are traced")
    return strace


def delay_calls(sandbox, volume, call, delay, *words, pid=None):
    return inject(sandbox, volume, call, f"delay_enter={delay}", *words, pid=pid)


def delay_pack_reads(sandbox, volume, delay):
    only = [word for pack in volume.packs() for word in ("-P", pack)]
    return delay_calls(sandbox, volume, "pread64", delay, *only)


def delay_replies(sandbox, volume, delay):
    return delay_calls(sandbox, volume, "writev", delay)


@contextlib.contextmanager
def stalled_write(sandbox, volume, name):
    """Writes a file's stored bytes over it again and again, which reads them to check them."""
    content = (volume / name).read_bytes() * 8
    (sandbox / "same").write_bytes(content)
    strace = delay_pack_reads(sandbox, volume, "600s")
    try:
        words = [f"if={sandbox / 'same'}", f"of={volume / name}", f"bs={len(content)}"]
        writer = sandbox.start("dd", *words, "conv=notrunc", "status=none")
        time.sleep(0.5)
        yield writer
    finally:
        strace.terminate()
        strace.wait()
