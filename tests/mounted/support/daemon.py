"""The process behind a mount, as a child of this one, so that its exit status is known."""

import contextlib
import os
import signal
from pathlib import Path

from support import commands, syscalls


class Daemon:
    def __init__(self, pid, process=None):
        self.pid = pid
        self.status = None
        self._process = process

    @classmethod
    def in_foreground(cls, arguments, log, under=(), **options):
        words = [*under, commands.locate("dedupfs"), "-f", *arguments]
        with open(log, "a") as file:
            process = commands.start(*words, stderr=file, **options)
        return cls(process.pid, process)

    @classmethod
    def in_background(cls, arguments, **options):
        """Runs the command as a user would, and adopts the daemon that it leaves behind."""
        syscalls.call("prctl", syscalls.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
        before = _child_daemons()
        result = commands.run("dedupfs", *arguments, **options)
        assert result.stdout == ""
        (pid,) = _child_daemons() - before
        return cls(pid)

    def is_running(self):
        if self._process is not None:
            self.status = self._process.poll()
        elif self.status is None:
            pid, status = os.waitpid(self.pid, os.WNOHANG)
            self.status = os.waitstatus_to_exitcode(status) if pid else None
        return self.status is None

    def send(self, number):
        if self.is_running():
            os.kill(self.pid, number)

    def wait(self):
        commands.wait_until(lambda: not self.is_running(), "the daemon exits")
        return self.status

    def kill(self):
        self.send(signal.SIGKILL)
        return self.wait()

    def relay_pid(self):
        """It is the first child. Another may be telling umount of the mount."""
        return int(Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()[0])

    def peak_resident_bytes(self):
        status = Path(f"/proc/{self.pid}/status").read_text().split()
        return int(status[status.index("VmHWM:") + 1]) * 1024


def bytes_read_by(pid):
    """A measure of work that a busy machine does not change. It includes children that ended."""
    return int(Path(f"/proc/{pid}/io").read_text().split()[1])


def bytes_read_by_threads_of(pid):
    """Without its children, such as the mount(8) that a daemon runs as it starts to serve."""
    threads = Path(f"/proc/{pid}/task").iterdir()
    return sum(bytes_read_by(f"{pid}/task/{thread.name}") for thread in threads)


def _child_daemons():
    pids = set()
    for name in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            fields = Path("/proc", name, "stat").read_bytes().split()
            if fields[1] == b"(dedupfs)" and int(fields[3]) == os.getpid():
                pids.add(int(name))
    return pids
