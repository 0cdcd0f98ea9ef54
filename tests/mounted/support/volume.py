"""One volume: its STORE, its mount point and its daemon."""

import json
import signal

from support import mounts, needs
from support.commands import run, wait_until
from support.daemon import Daemon


class Volume:
    """`volume / "name"` is a path on the mount. The commands run as `user`, if there is one."""

    def __init__(self, store, path, log, options="", user=None):
        self.store = store
        self.path = path
        self.options = options
        self.user = user
        self.daemon = None
        self.fsck_options = []
        # A test that leaves the volume damaged on purpose sets this.
        self.is_damaged = False
        self._log = log

    def __truediv__(self, name):
        return self.path / name

    def run(self, *words, **options):
        return run(*words, user=self.user, **options)

    def mkfs(self, *arguments):
        self.run("mkfs.dedupfs", self.store, *arguments)
        return self

    def mount(self, options=None, background=False, cwd=None, under=()):
        """`options` stay for later mounts. With `cwd`, both paths are given relative to it.

        `under` is a command that runs the daemon.
        """
        needs.fuse()
        if options is not None:
            self.options = options
        arguments = [path.relative_to(cwd) if cwd else path for path in (self.store, self.path)]
        if self.options:
            arguments += ["-o", self.options]
        if background:
            self.daemon = Daemon.in_background(arguments, user=self.user, cwd=cwd)
        else:
            self.daemon = Daemon.in_foreground(arguments, self._log, under, user=self.user, cwd=cwd)
            wait_until(self._is_serving, "the volume is mounted")
        return self

    def unmount(self):
        self.run("dedupfs-ctl", "unmount", self.path)
        self.wait_for_exit()

    def remount(self, options=None):
        """After this, nothing comes from the kernel's caches or the daemon's."""
        self.unmount()
        return self.mount(options)

    def before_and_after_remount(self):
        """For a loop whose body is a check that must hold both times."""
        yield
        self.remount()
        yield

    def wait_for_exit(self, status=0):
        assert self.daemon.wait() == status, self.log()
        self.daemon = None

    def kill(self):
        """Kills the daemon and leaves its dead mount in place."""
        self.daemon.send(signal.SIGKILL)
        self.wait_for_exit(-signal.SIGKILL)

    def sync(self):
        self.run("sync", self.path)

    def stat(self):
        path = self.path if self.daemon else self.store
        return json.loads(self.run("dedupfs-stat", "--json", path).stdout)

    def fsck(self, *arguments, status=0):
        return self.run("fsck.dedupfs", *self.fsck_options, *arguments, self.store, status=status)

    def log(self):
        """What this volume's foreground daemons have written to stderr."""
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    def packs(self):
        """The sealed packs."""
        return sorted(self.store.glob("chunks/??/" + "?" * 64))

    def close(self):
        """Unmounts and checks the volume. Whatever fails, its daemon and its mount are gone."""
        try:
            if self.daemon:
                assert self.daemon.is_running(), f"the daemon died\n{self.log()}"
                self.unmount()
        finally:
            # A daemon that is deadlocked with the kernel cannot be killed until it is cut off.
            if mounts.at(self.path):
                mounts.detach(self.path, by_force=True)
            if self.daemon:
                self.daemon.kill()
            print(self.log(), end="")
        assert "Sanitizer" not in self.log() and "runtime error:" not in self.log()
        if not self.is_damaged and (self.store / "format.json").exists():
            self.fsck("--verify-data")

    def _is_serving(self):
        assert self.daemon.is_running(), f"the daemon exited\n{self.log()}"
        answer = self.run("stat", "--file-system", "--format=%T", self.path, status=None)
        return answer.stdout.startswith("fuse") and mounts.at(self.path) is not None
