"""A mixed, concurrent load that knows what a crash may and may not do to its files."""

import contextlib
import os
import random
import threading

from support.data import KIB, MIB, assert_holds, noise, text
from support.syscalls import abandon

BLOCK = 4 * KIB
BLOCKS = 256
LOG = noise(2 * MIB, "log")
FAMILIES = [noise(600 * KIB, 1), noise(90 * KIB, 2), text(400 * KIB, 3), text(3 * KIB, 4)]


def content(number):
    """Begins with its number. Many are near-duplicates of each other, and some are unrelated."""
    generator = random.Random(number)
    body = bytearray(generator.choice([*FAMILIES, noise(200 * KIB, f"own {number}")]))
    for _ in range(generator.randrange(20)):
        body[generator.randrange(len(body))] ^= 0xFF
    return b"%12d" % number + body


@contextlib.contextmanager
def writing(path, flags=0):
    fd = os.open(path, os.O_WRONLY | os.O_CREAT | flags)
    try:
        yield fd
    finally:
        abandon(fd)


class Load:
    """A promise is recorded only after the call that makes it has returned."""

    def __init__(self, volume, seed):
        self.volume = volume
        self.random = random.Random(seed)
        self.next_number = 0
        self.synced = set()
        self.snapshots = {}
        self.synced_log_bytes = 0
        self.block_values = [{1} for _ in range(BLOCKS)]
        self.published = 0
        self.errors = []
        (volume / "files").mkdir()
        (volume / "published").write_bytes(content(0))
        (volume / "log").touch()
        (volume / "blocks").write_bytes(b"\1" * BLOCK * BLOCKS)
        volume.sync()

    @contextlib.contextmanager
    def running(self):
        """The body must end by killing the daemon, which is what stops the workers."""
        steps = [self._add_or_delete, self._publish, self._append, self._overwrite, self._manage]
        threads = [
            threading.Thread(target=self._work, args=(step, random.Random(self.random.random())))
            for step in steps
        ]
        self.errors.clear()
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            for thread in threads:
                thread.join()

    def verify(self):
        files = {int(path.name): path.read_bytes() for path in (self.volume / "files").iterdir()}
        assert self.synced <= set(files)
        for number, held in files.items():
            expected = content(number) if number in self.synced else content(number)[: len(held)]
            assert held == expected, f"files/{number}"
        self.synced = {number for number, held in files.items() if held == content(number)}
        for number in set(files) - self.synced:
            (self.volume / "files" / str(number)).unlink()

        published = (self.volume / "published").read_bytes()
        assert published == content(int(published[:12]))

        log = (self.volume / "log").read_bytes()
        assert len(log) >= self.synced_log_bytes and log == LOG[: len(log)]

        blocks = (self.volume / "blocks").read_bytes()
        assert len(blocks) == BLOCK * BLOCKS
        for index, allowed in enumerate(self.block_values):
            assert set(blocks[index * BLOCK :][:BLOCK]) <= allowed, f"block {index}"

        for name in os.listdir(self.volume / ".snapshots"):
            if name not in self.snapshots:
                self.volume.run("dedupfs-ctl", "snapshot", "delete", self.volume.path, name)
        for name, numbers in self.snapshots.items():
            for number in numbers:
                assert_holds(self.volume / f".snapshots/{name}/files/{number}", content(number))

        sizes = [path.stat().st_size for path in self.volume.path.rglob("*") if path.is_file()]
        figures = self.volume.stat()
        assert (figures["files"], figures["logical_bytes"]) == (len(sizes), sum(sizes))

    def _work(self, step, generator):
        try:
            while True:
                step(generator)
        except (OSError, AssertionError) as error:
            self.errors.append(error)

    def _add_or_delete(self, generator):
        if len(self.synced) > 24:
            number = generator.choice(sorted(self.synced))
            self.synced.remove(number)
            (self.volume / "files" / str(number)).unlink()
        self.next_number += 1
        with writing(self.volume / "files" / str(self.next_number)) as fd:
            os.write(fd, content(self.next_number))
            os.fsync(fd)
        self.synced.add(self.next_number)

    def _publish(self, _):
        self.published += 1
        with writing(self.volume / "draft", os.O_TRUNC) as fd:
            os.write(fd, content(self.published))
        (self.volume / "draft").rename(self.volume / "published")

    def _append(self, generator):
        with writing(self.volume / "log", os.O_APPEND) as fd:
            if os.fstat(fd).st_size == len(LOG):
                self.synced_log_bytes = 0
                os.ftruncate(fd, 0)
            for _ in range(generator.randrange(1, 8)):
                size = os.fstat(fd).st_size
                os.write(fd, LOG[size : size + generator.randrange(1, 20_000)])
            os.fsync(fd)
            self.synced_log_bytes = os.fstat(fd).st_size

    def _overwrite(self, generator):
        latest = {}
        with writing(self.volume / "blocks") as fd:
            for _ in range(generator.randrange(1, 30)):
                index = generator.randrange(BLOCKS)
                latest[index] = generator.randrange(1, 256)
                self.block_values[index].add(latest[index])
                os.pwrite(fd, bytes([latest[index]]) * BLOCK, index * BLOCK)
            os.fsync(fd)
        for index, value in latest.items():
            self.block_values[index] = {value}

    def _manage(self, generator):
        name = f"snapshot-{generator.randrange(3)}"
        if self.snapshots.pop(name, None) is not None:
            self.volume.run("dedupfs-ctl", "snapshot", "delete", self.volume.path, name)
        else:
            before = set(self.synced)
            self.volume.run("dedupfs-ctl", "snapshot", "create", self.volume.path, name)
            self.snapshots[name] = before & set(self.synced)
        self.volume.run("dedupfs-ctl", "gc", self.volume.path)
