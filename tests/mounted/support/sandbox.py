"""A test's scratch directory. It undoes all that was started through it, last first."""

import contextlib
import itertools
import os
import shutil
import signal
import stat
import tempfile
import threading
from pathlib import Path

import pytest

from support import commands, mounts, needs
from support.commands import run
from support.disk import Disk
from support.volume import Volume

PREFIX = "dedupfs-test-"


class Sandbox(contextlib.ExitStack):
    """`sandbox / "name"` is a path in it, which other users can reach."""

    def __init__(self, monkeypatch):
        super().__init__()
        # /tmp is often a tmpfs, which has no user xattrs and syncs nothing.
        parent = os.environ.get("TMPDIR", "/var/tmp")
        self._root = Path(tempfile.mkdtemp(prefix=PREFIX, dir=parent)).resolve()
        self._root.chmod(0o755)
        self.callback(self._remove)
        self.path = self._root / "work"
        self.path.mkdir()
        self._monkeypatch = monkeypatch
        self._numbers = itertools.count(1)
        self._volumes = []
        self._collect_sanitizer_reports()
        self._watch_for_hangs()

    def __truediv__(self, name):
        return self.path / name

    def volume(self, store=None, path=None, options="", user=None):
        """A volume that is not yet made or mounted. See `Volume.close` for how it must end."""
        number = next(self._numbers)
        home = self.directory(f"volume-{number}", user)
        path = path or home / "mount"
        if not os.path.lexists(path):
            self.directory(path, user)
        volume = Volume(store or home / "store", path, self._root / f"log-{number}", options, user)
        self._volumes.append(volume)
        self.callback(volume.close)
        return volume

    def disk(self, size_bytes, image=None):
        """A mounted ext4 filesystem. Make it before the volumes that live on it."""
        name = f"disk-{next(self._numbers)}"
        disk = Disk(image or self / f"{name}.img", self / name, size_bytes)
        self.callback(disk.close)
        return disk.mount()

    def directory(self, name, owner=None):
        path = self / name
        path.mkdir()
        if owner is not None:
            os.chown(path, owner.uid, owner.gid)
        return path

    def start(self, *words, **options):
        """Starts a program, and kills it if it is still running when the test ends."""
        process = self.enter_context(commands.start(*words, **options))
        self.callback(process.kill)
        return process

    def mount(self, path, *arguments):
        """Runs mount(8), and unmounts when the test ends if the test has not."""
        run("mount", *arguments, path)
        self.callback(mounts.detach_all, lambda mount: mount.path == path)

    def open_fuse_to_all(self):
        """Lets other users run the commands and open /dev/fuse, as udev's rules would."""
        needs.fuse()
        self._isolate_mounts()
        devices = self.directory("devices")
        run("mount", "-t", "tmpfs", "devices", devices)
        os.mknod(devices / "fuse", stat.S_IFCHR, os.stat("/dev/fuse").st_rdev)
        (devices / "fuse").chmod(0o666)
        run("mount", "--bind", devices / "fuse", "/dev/fuse")

        # The build may be in a home directory that others cannot enter.
        copies = self.directory("commands")
        for name in commands.NAMES:
            Path(shutil.copy(commands.locate(name), copies)).chmod(0o755)
        self._monkeypatch.setenv(commands.DIRECTORY_VARIABLE, str(copies))

    def hide_fuse(self):
        """Leaves this test with a /dev that holds only /dev/null."""
        self._isolate_mounts()
        null = os.stat("/dev/null")
        run("mount", "-t", "tmpfs", "devices", "/dev")
        os.mknod("/dev/null", null.st_mode, null.st_rdev)

    def overlay_system(self, root):
        """Lays the directories of an installation in `root` over the machine's, for this test."""
        self._isolate_mounts()
        needs.kernel_filesystem("overlay")
        for directory in ("sbin", "usr/local"):
            target = Path("/", directory).resolve()
            layers = f"lowerdir={root / directory}:{target}"
            run("mount", "-t", "overlay", "-o", layers, "installed", target)

    def _isolate_mounts(self):
        needs.root()
        try:
            self.enter_context(mounts.private_namespace())
        except PermissionError:
            pytest.skip("needs the right to make a mount namespace")
        # Our copies of other tests' mounts would keep their daemons from ending.
        mounts.detach_all(lambda mount: mount.type == "fuse.dedupfs" or PREFIX in str(mount.path))

    def _collect_sanitizer_reports(self):
        """They go to files, since a daemon in the background has no stderr."""
        reports = self._root / "reports"
        reports.mkdir()
        reports.chmod(0o1777)
        for name in ("ASAN_OPTIONS", "UBSAN_OPTIONS", "TSAN_OPTIONS"):
            ours = f"halt_on_error=1:exitcode=99:log_path={reports}/report"
            self._monkeypatch.setenv(name, f"{os.environ.get(name, '')}:{ours}")

        def require_none():
            found = "".join(path.read_text(errors="replace") for path in reports.iterdir())
            if "SUMMARY:" in found or "runtime error:" in found:
                pytest.fail(found, pytrace=False)

        self.callback(require_none)

    def _watch_for_hangs(self):
        """Only the daemon's death frees a process that waits for its answer."""

        def kill_daemons():
            for volume in self._volumes:
                if volume.daemon:
                    volume.daemon.send(signal.SIGKILL)

        timer = threading.Timer(2 * commands.PATIENCE_SECONDS, kill_daemons)
        timer.daemon = True
        timer.start()
        self.callback(timer.cancel)

    def _remove(self):
        mounts.detach_all(lambda mount: mount.path.is_relative_to(self._root))
        shutil.rmtree(self._root)
