"""A 256 MiB disk, filled to its last block by the volume or by someone else."""

import contextlib
import errno
import itertools
import mmap
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.commands import locate
from support.data import KIB, MIB, assert_holds, noise
from support.slowness import delay_replies
from support.syscalls import fails_with, opened

PIECE = 256 * KIB

pytestmark = pytest.mark.concurrent


@pytest.fixture
def disk(sandbox):
    return sandbox.disk(256 * MIB)


def piece(name, index):
    return noise(PIECE, f"{name} {index}")


def write_until_full(volume, writer):
    """Returns how many pieces of each file were acknowledged."""
    acknowledged = {}
    try:
        for number in itertools.count():
            name = f"{writer}-{number}"
            with opened(volume / name, os.O_CREAT | os.O_WRONLY) as fd:
                acknowledged[name] = 0
                for index in range(12):
                    assert os.write(fd, piece(name, index)) == PIECE
                    acknowledged[name] += 1
    except OSError as error:
        assert error.errno == errno.ENOSPC
    return acknowledged


def fill_with_four_writers(volume, names="abcd"):
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda writer: write_until_full(volume, writer), names)
    return {name: count for result in results for name, count in result.items()}


def take_every_block(disk):
    with opened(disk.path / "filler", os.O_CREAT | os.O_WRONLY | os.O_APPEND) as fd:
        for size in (MIB, 4 * KIB, 4 * KIB):
            os.sync()
            with pytest.raises(OSError, match="No space"):
                while True:
                    os.write(fd, bytes(size))
    assert os.statvfs(disk.path).f_bavail == 0


def assert_whole(volume, files):
    assert set(os.listdir(volume.path)) == set(files)
    for name, count in files.items():
        assert_holds(volume / name, b"".join(piece(name, index) for index in range(count)))


def test_writers_get_enospc_and_lose_nothing(sandbox, disk):
    volume = sandbox.volume(disk.path / "store").mount()
    files = fill_with_four_writers(volume)
    assert sum(files.values()) * PIECE > 160 * MIB
    take_every_block(disk)
    volume.sync()
    for _ in volume.before_and_after_remount():
        assert_whole(volume, files)

    # Every pack keeps some live chunks, so this takes repacking, and nobody asks for it.
    for name in sorted(files)[::2]:
        (volume / name).unlink()
        del files[name]
    more = fill_with_four_writers(volume, "efgh")
    assert sum(more.values()) * PIECE > 40 * MIB
    volume.remount()
    assert_whole(volume, files | more)
    assert "read-only" not in volume.log()


@pytest.mark.parametrize("end", ["unmount", "kill"])
def test_someone_else_takes_the_last_block(sandbox, disk, end):
    volume = sandbox.volume(disk.path / "store").mount()
    (volume / "gone").write_bytes(noise(40 * MIB))
    (volume / "kept").write_bytes(piece("kept", 0))
    volume.sync()
    getattr(volume, end)()
    take_every_block(disk)

    volume.mount()
    assert_holds(volume / "kept", piece("kept", 0))
    with pytest.raises(OSError, match="No space"):
        (volume / "refused").write_bytes(noise(MIB, 1))
    (volume / "refused").unlink(missing_ok=True)
    (volume / "gone").unlink()
    volume.run("dedupfs-ctl", "gc", volume.path)
    (volume / "new").write_bytes(piece("new", 0))
    volume.remount()
    assert_whole(volume, {"kept": 1, "new": 1})


@pytest.mark.parametrize(
    "is_changed, way_out",
    [
        (False, "file"),
        pytest.param(False, "snapshot", marks=pytest.mark.exhaustive),
        pytest.param(True, "snapshot", marks=pytest.mark.exhaustive),
    ],
)
def test_deleting_what_a_snapshot_holds_leaves_a_way_out(sandbox, disk, is_changed, way_out):
    volume = sandbox.volume(disk.path / "store").mount()
    (volume / "0").mkdir()
    for number in range(500):
        (volume / f"0/{number:0200}").touch()
    for number in range(1, 24):
        volume.run("dedupfs-ctl", "clone", volume / "0", volume / str(number))
    (volume / "held").write_bytes(noise(40 * MIB))
    volume.run("dedupfs-ctl", "snapshot", "create", volume.path, "s")
    (volume / "held").unlink()
    volume.remount()
    (volume / "newer").write_bytes(noise(40 * MIB, 1))
    files = list(volume.path.glob("[0-9]*/*"))
    if is_changed:
        for file in files:
            file.chmod(0o600)
    volume.run("dedupfs-ctl", "gc", volume.path)
    volume.unmount()
    os.truncate(volume.store / "reserve", MIB)
    take_every_block(disk)

    volume.mount()
    with pytest.raises(OSError, match="No space"):
        for file in files:
            file.unlink()
    assert not files[0].exists()
    volume.run("dedupfs-ctl", "snapshot", "list", volume.path)
    if way_out == "file":
        (volume / "newer").unlink()
    else:
        volume.run("dedupfs-ctl", "snapshot", "delete", volume.path, "s")
    volume.run("dedupfs-ctl", "gc", volume.path)
    (volume / "new").write_bytes(piece("new", 0))
    volume.remount()
    assert_holds(volume / "new", piece("new", 0))


def test_what_was_acknowledged_is_stored_though_the_room_is_then_taken(sandbox, disk):
    volume = sandbox.volume(disk.path / "store").mount()
    files = {str(number): 1 for number in range(40)}
    fds = [os.open(volume / name, os.O_CREAT | os.O_WRONLY) for name in files]
    try:
        for name, fd in zip(files, fds):
            os.write(fd, piece(name, 0))
        take_every_block(disk)
        volume.sync()
    finally:
        for fd in fds:
            os.close(fd)
    volume.remount()
    assert_whole(volume, files)


def test_the_reserve_is_small_while_there_is_room_and_grows_as_the_disk_fills(sandbox):
    disk = sandbox.disk(1024 * MIB)
    volume = sandbox.volume(disk.path / "store").mount()
    (volume / "file").write_bytes(noise(20 * MIB))
    volume.sync()
    assert (volume.store / "reserve").stat().st_size == MIB
    with opened(disk.path / "filler", os.O_CREAT | os.O_WRONLY) as fd:
        space = os.statvfs(disk.path)
        os.posix_fallocate(fd, 0, space.f_bavail * space.f_frsize - 100 * MIB)
    volume.sync()
    assert (volume.store / "reserve").stat().st_size > 20 * MIB


@pytest.fixture
def mapped_on_full_disk(sandbox, disk):
    """A volume with no room, and a mapped file of o's and a hole, which starts with a store."""
    volume = sandbox.volume(disk.path / "store").mount()
    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.write(fd, b"o" * 8 * KIB)
        os.ftruncate(fd, 64 * KIB)
        volume.sync()
        take_every_block(disk)
        with opened(volume / "rest", os.O_CREAT | os.O_WRONLY) as rest:
            for size in (PIECE, 4 * KIB, 1):
                with fails_with(errno.ENOSPC):
                    for seed in itertools.count():
                        os.write(rest, noise(size, seed))
        with mmap.mmap(fd, 0) as mapping:
            mapping[:5] = b"store"
            yield volume, fd, mapping


def test_a_refused_write_does_not_show_in_a_mapping(disk, mapped_on_full_disk):
    volume, fd, mapping = mapped_on_full_disk
    assert mapping[5000] == ord("o")
    with fails_with(errno.ENOSPC):
        os.pwrite(fd, b"refused", 5000)
    assert mapping[5000:5007] == b"o" * 7
    (disk.path / "filler").unlink()
    mapping.flush()
    assert (volume / "file").read_bytes()[: 8 * KIB] == b"store".ljust(8 * KIB, b"o")


def test_msync_reports_a_store_that_a_refused_write_has_cost(disk, mapped_on_full_disk):
    volume, fd, mapping = mapped_on_full_disk
    with fails_with(errno.ENOSPC):
        os.pwrite(fd, b"refused", 100)
    (disk.path / "filler").unlink()
    assert os.pread(fd, 7, 100) == b"o" * 7
    with fails_with(errno.ENOSPC):
        mapping.flush()


@pytest.mark.programs("strace")
def test_refused_bytes_stay_out_however_long_their_pages_take_to_go(
    sandbox, disk, mapped_on_full_disk
):
    volume, fd, mapping = mapped_on_full_disk
    strace = delay_replies(sandbox, volume, "100ms")
    with contextlib.suppress(OSError):
        mapping.flush()
    mapping[:] = b"m" * len(mapping)
    with fails_with(errno.ENOSPC):
        os.pwrite(fd, b"R" * len(mapping), 0)
    (disk.path / "filler").unlink()
    strace.terminate()
    strace.wait()
    with contextlib.suppress(OSError):
        mapping.flush()
    assert b"R" not in os.pread(fd, len(mapping), 0)


@pytest.mark.parametrize("call", ["utime", "lseek", "snapshot", "clone", "export"])
def test_other_calls_on_a_full_disk_cost_no_store(sandbox, disk, mapped_on_full_disk, call):
    volume, fd, mapping = mapped_on_full_disk
    # It starts first, since its exec closes the file, which has the kernel write back.
    words = {
        "clone": ["clone", volume / "file", volume / "new"],
        "export": ["export", volume.path],
    }.get(call, ["snapshot", "create", volume.path])
    waiting = ["sh", "-c", 'read -r _; exec "$@"', "sh", locate("dedupfs-ctl"), *words]
    command = sandbox.start(*waiting, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
    with contextlib.suppress(OSError):
        mapping.flush()
    mapping[:5], mapping[40 * KIB] = b"store", 1
    if call == "utime":
        with contextlib.suppress(OSError):
            os.utime(fd, (1, 1))
    elif call == "lseek":
        assert os.lseek(fd, 8 * KIB, os.SEEK_DATA) <= 40 * KIB
        assert os.lseek(fd, 40 * KIB, os.SEEK_HOLE) > 40 * KIB
    else:
        command.communicate("")
        assert command.returncode == 1
    (disk.path / "filler").unlink()
    mapping.flush()
    with opened(volume / "file", os.O_RDONLY | os.O_DIRECT) as direct:
        assert os.pread(direct, 5, 0) + os.pread(direct, 1, 40 * KIB) == b"store\1"


def test_tails_that_are_synced_and_then_closed_fit_in_the_room_that_is_held(sandbox, disk):
    """Each is stored twice, if there is room for that."""
    volume = sandbox.volume(disk.path / "store").mkfs("--no-delta").mount()
    fds = [os.open(volume / str(number), os.O_CREAT | os.O_WRONLY) for number in range(300)]
    contents = [noise(32_000, number) for number in range(len(fds))]
    for begin, end in [(0, 7000), (7000, 14_000), (14_000, 21_000), (21_000, 32_000)]:
        volume.sync()
        for fd, content in zip(fds, contents):
            os.write(fd, content[begin:end])
    # A timed commit meanwhile would give back blocks of the reserve, and lose them to the filler.
    volume.daemon.send(signal.SIGSTOP)
    with opened(disk.path / "filler", os.O_CREAT | os.O_WRONLY) as filler:
        for step in (16 * MIB, 256 * KIB, 4 * KIB):
            with fails_with(errno.ENOSPC):
                while True:
                    os.posix_fallocate(filler, os.fstat(filler).st_size, step)
    volume.daemon.send(signal.SIGCONT)
    for number, fd in enumerate(fds):
        with contextlib.suppress(OSError):
            if number < 270:
                os.fsync(fd)
        os.close(fd)
    volume.remount()
    for number, content in enumerate(contents):
        assert_holds(volume / str(number), content)
