"""Several processes on one volume, and on one file."""

import contextlib
import mmap
import os
import random

import pytest

from support.data import KIB, MIB, assert_holds, digest, noise, text
from support.processes import in_copies, in_parallel
from support.syscalls import opened

pytestmark = pytest.mark.concurrent


@pytest.mark.parametrize(
    "accesses",
    [[os.O_WRONLY] * 4, [os.O_RDWR] * 4, [os.O_WRONLY, os.O_RDWR] * 2],
    ids=["write-only", "read-write", "mixed"],
)
def test_appends_from_several_processes_never_overlap(volume, accesses):
    def lines_of(writer):
        return [b"%d %d %s\n" % (writer, n, b"x" * (n * 37 % 5000)) for n in range(300)]

    def append(writer):
        with opened(volume / "log", os.O_CREAT | os.O_APPEND | accesses[writer]) as fd:
            for line in lines_of(writer):
                os.write(fd, line)

    in_copies(len(accesses), append)
    for _ in volume.before_and_after_remount():
        lines = (volume / "log").read_bytes().splitlines(keepends=True)
        assert len(lines) == 300 * len(accesses)
        for writer in range(len(accesses)):
            own = [line for line in lines if line.startswith(b"%d " % writer)]
            assert digest(b"".join(own)) == digest(b"".join(lines_of(writer)))


def test_writers_of_the_same_data_store_it_once(volume):
    content = text(4 * MIB)
    in_copies(4, lambda number: (volume / str(number)).write_bytes(content))
    volume.remount()
    in_copies(4, lambda number: assert_holds(volume / str(number), content))
    assert volume.stat()["unique_bytes"] == len(content)


def test_writers_of_interleaved_stripes(volume):
    stripe, content = 10_000, noise(4_000_000)

    def write(writer):
        with opened(volume / "file", os.O_CREAT | os.O_WRONLY) as fd:
            for offset in range(writer * stripe, len(content), 4 * stripe):
                os.pwrite(fd, content[offset : offset + stripe], offset)

    in_copies(4, write)
    for _ in volume.before_and_after_remount():
        assert_holds(volume / "file", content)


def test_a_mapping_and_a_write_only_handle_share_every_page(volume):
    pages, rounds = 16, 100
    (volume / "file").write_bytes(bytes(pages * 4 * KIB))
    steps = [(page * 4 * KIB, value) for value in range(1, rounds + 1) for page in range(pages)]

    with opened(volume / "file", os.O_WRONLY) as writer:

        def write():
            for page, value in steps:
                os.pwrite(writer, bytes([value]), page + value)

        def store():
            with opened(volume / "file", os.O_RDWR) as fd, mmap.mmap(fd, 0) as mapping:
                for page, value in steps:
                    mapping[page + 2 * KIB + value] = value

        in_parallel(write, store)
    for _ in volume.before_and_after_remount():
        assert_holds(volume / "file", bytes(range(rounds + 1)).ljust(2 * KIB, b"\0") * 2 * pages)


def test_a_reader_that_races_an_appender_sees_only_what_was_written(volume):
    content = noise(4 * MIB)

    with opened(volume / "file", os.O_CREAT | os.O_WRONLY) as writer:

        def append():
            for offset in range(0, len(content), 3001):
                os.write(writer, content[offset : offset + 3001])

        def follow():
            with open(volume / "file", "rb", buffering=0) as reader:
                while (offset := reader.tell()) < len(content):
                    piece = reader.read(50_000)
                    assert digest(piece) == digest(content[offset : offset + len(piece)])

        in_parallel(append, follow)


def test_a_file_replaced_by_rename_is_always_whole(volume):
    versions = [noise(100_000, seed) for seed in range(40)]
    (volume / "file").write_bytes(versions[0])

    def replace():
        for version in versions:
            (volume / "new").write_bytes(version)
            (volume / "new").rename(volume / "file")

    def read():
        known = set(map(digest, versions))
        for _ in range(200):
            assert digest((volume / "file").read_bytes()) in known

    in_parallel(replace, read, read)
    volume.remount()
    assert_holds(volume / "file", versions[-1])


@pytest.mark.parametrize(
    "access, use",
    [
        (os.O_WRONLY, lambda fd: os.write(fd, b"a line\n")),
        (os.O_RDWR, lambda fd: os.lseek(fd, 0, os.SEEK_HOLE)),
    ],
    ids=["write", "seek"],
)
def test_clones_into_a_directory_whose_busy_file_is_being_renamed(volume, access, use):
    """The kernel then holds the file's lock, and the directory's, while it is told of both."""
    (volume / "log").write_text("the first line\n")
    (volume / "source").touch()
    (volume / "done").mkdir()

    def repeat(step):
        while not os.listdir(volume / "done"):
            step()

    def rotate():
        (volume / "log").rename(volume / "log.1")
        (volume / "log.1").rename(volume / "log")

    def clone():
        try:
            for number in range(30):
                volume.run("dedupfs-ctl", "clone", volume / "source", volume / f"clone-{number}")
        finally:
            (volume / "done/yes").touch()

    with opened(volume / "log", access) as fd, opened(volume / "log", os.O_RDONLY):
        in_parallel(lambda: repeat(lambda: use(fd)), lambda: repeat(rotate), clone)
    assert len(list(volume.path.glob("clone-*"))) == 30


def test_a_race_of_every_operation_on_a_few_names_leaves_a_sound_volume(volume):
    for directory in "ab":
        (volume / directory).mkdir()
    paths = [volume / directory / str(number) for directory in "ab" for number in range(4)]

    def overwrite_and_sync(path, _):
        with opened(path, os.O_CREAT | os.O_RDWR) as fd:
            os.pwrite(fd, noise(5000), 70_000)
            os.fsync(fd)

    def share(path, other):
        with opened(path, os.O_RDONLY) as source, opened(other, os.O_WRONLY) as target:
            os.copy_file_range(source, target, 20_000, 0, 50_001)

    operations = [os.rename, os.link, overwrite_and_sync, share]
    operations += [
        lambda path, _: path.write_bytes(text(150_000)),
        lambda path, _: path.read_bytes(),
        lambda path, _: path.unlink(),
        lambda path, _: os.truncate(path, 40_000),
        lambda path, _: os.setxattr(path, "user.a", b"value"),
        lambda path, _: os.listdir(path.parent),
    ]

    def race(seed):
        generator = random.Random(seed)
        for _ in range(300):
            with contextlib.suppress(FileNotFoundError, FileExistsError):
                generator.choice(operations)(*generator.sample(paths, 2))

    def describe():
        present = [path for path in paths if path.exists()]
        return {path: (path.stat().st_nlink, digest(path.read_bytes())) for path in present}

    in_copies(4, race)
    before = describe()
    volume.remount()
    assert describe() == before
