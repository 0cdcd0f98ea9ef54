"""dedupfs, its peers and the yardsticks, each behind the same few steps."""

import contextlib
import os
import subprocess
import time

from benchmarks.measure import disk_bytes, drain, run, start_daemon
from benchmarks.volume import Volume


class System(contextlib.ExitStack):
    """It lives in the directory `home`, from `start` until it is closed."""

    def __init__(self, home):
        super().__init__()
        self.home = home
        self.store = home / "store"

    def start(self):
        pass

    def write(self, source):
        """The caller follows this with sync(2)."""
        raise NotImplementedError

    def read(self, source):
        raise NotImplementedError

    def restart(self):
        """Has it forget what it keeps in its own memory."""

    def size(self):
        return disk_bytes(self.store)


class Borg(System):
    def start(self):
        os.environ["BORG_BASE_DIR"] = str(self.home / "cache")
        os.environ["BORG_UNKNOWN_UNENCRYPTED_REPO_ACCESS_IS_OK"] = "yes"
        run("borg", "init", "--encryption=none", self.store)

    def write(self, source):
        run("borg", "create", "--compression=zstd,3", f"{self.store}::set", source)

    def read(self, source):
        drain("borg", "extract", "--stdout", f"{self.store}::set")


class Restic(System):
    def start(self):
        os.environ["RESTIC_REPOSITORY"] = str(self.store)
        os.environ["RESTIC_CACHE_DIR"] = str(self.home / "cache")
        os.environ["RESTIC_PASSWORD"] = "benchmark"
        run("restic", "init", "--repository-version=2")

    def write(self, source):
        run("restic", "--quiet", "backup", source)

    def read(self, source):
        drain("restic", "--quiet", "dump", "latest", source)

    def verify(self):
        run("restic", "check", "--read-data")


class Casync(System):
    def index(self, source):
        return self.store / ("set.caidx" if source.is_dir() else "set.caibx")

    def write(self, source):
        self.store.mkdir()
        run("casync", "make", self.index(source), source)

    def read(self, source):
        run("casync", "extract", "--seed-output=no", self.index(source), self.home / "extracted")


class Filesystem(System):
    def __init__(self, home):
        super().__init__(home)
        self.path = home / "mount"
        self.path.mkdir()

    def write(self, source):
        run("cp", "-a", "--reflink=never", source, self.path)

    def read(self, source):
        drain("tar", "-C", self.path, "-cf", "-", source.name)


class Plain(Filesystem):
    """The filesystem that TMPDIR is on."""

    def size(self):
        return disk_bytes(self.path)


class Btrfs(Filesystem):
    def start(self):
        run("truncate", "--size=12G", self.store)
        run("mkfs.btrfs", "--metadata=single", self.store)
        run("mount", "-o", "loop,compress=zstd:3", self.store, self.path)
        self.callback(run, "umount", self.path)

    def write(self, source):
        super().write(source)
        run("sync", "--file-system", self.path)
        run("duperemove", "-qdr", "--dedupe-options=same", self.path)
        run("sync", "--file-system", self.path)

    def size(self):
        usage = run("btrfs", "filesystem", "usage", "--raw", self.path).split()
        return int(usage[usage.index(b"Used:") + 1])


class ZfsFuse(Filesystem):
    POOL = "dedupfs-bench"

    def start(self):
        if not self.daemon_answers():
            daemon = self.enter_context(start_daemon("zfs-fuse", "--no-daemon"))
            self.callback(daemon.terminate)
            while not self.daemon_answers():
                assert daemon.poll() is None
                time.sleep(0.1)
        self.store.mkdir()
        run("truncate", "--size=24G", self.store / "image")
        settings = ["-o", "cachefile=none", "-O", "dedup=on", "-O", "compression=on"]
        run("zpool", "create", *settings, "-m", self.path, self.POOL, self.store / "image")
        self.is_imported = True
        self.callback(self.export)

    @staticmethod
    def daemon_answers():
        return subprocess.run(["zpool", "list"], capture_output=True).returncode == 0

    def export(self):
        """Its unmount is asynchronous, so the pool may be busy for a moment."""
        deadline = time.monotonic() + 60
        while self.is_imported:
            try:
                run("zpool", "export", self.POOL)
                self.is_imported = False
            except RuntimeError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.05)

    def write(self, source):
        super().write(source)
        self.export()

    def restart(self):
        self.export()
        run("zpool", "import", "-o", "cachefile=none", "-d", self.store, self.POOL)
        self.is_imported = True

    def size(self):
        allocated = run("zpool", "list", "-H", "-o", "allocated", self.POOL).decode().strip()
        return int(run("numfmt", "--from=iec", allocated))


class Floor(Filesystem):
    """What the round trips through the kernel cost by themselves."""

    def start(self):
        daemon = self.enter_context(start_daemon("fuse-floor", self.path, "direct", "spin"))
        while not os.path.ismount(self.path):
            assert daemon.poll() is None
            time.sleep(0.01)
        self.callback(run, "umount", self.path)

    def size(self):
        return 0


class Dedupfs(Filesystem):
    def start(self):
        self.volume = Volume(self.home)
        self.callback(self.volume.unmount)

    def write(self, source):
        super().write(source)
        self.volume.sync()

    def restart(self):
        self.volume.remount()

    def size(self):
        return self.volume.size()

    def verify(self):
        run("fsck.dedupfs", "--verify-data", self.store)


SYSTEMS = {
    "dedupfs": Dedupfs,
    "borg": Borg,
    "restic": Restic,
    "casync": Casync,
    "zfs-fuse": ZfsFuse,
    "btrfs": Btrfs,
    "ext4": Plain,
    "floor": Floor,
}
BACKUP_TOOLS = ["borg", "restic"]
PEERS = [*BACKUP_TOOLS, "casync", "zfs-fuse"]
