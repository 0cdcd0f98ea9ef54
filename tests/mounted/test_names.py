"""Names, links, special files and their limits."""

import errno
import os
import socket
import stat

import pytest

from support.data import noise
from support.syscalls import fails_with, opened


def test_a_name_is_any_bytes(volume):
    names = {bytes([byte]) * 3 for byte in range(1, 256) if byte != ord("/")}
    names |= {b"x" * 255, b"\xff" * 255, b"new\nline", b"case", b"CASE", b"1", b"01", b"1.0"}
    names |= {"\u00e9".encode(), "e\u0301".encode()}
    for name in names:
        (volume / os.fsdecode(name)).write_bytes(name)
    for _ in volume.before_and_after_remount():
        assert set(os.listdir(bytes(volume.path))) == names
        assert all((volume / os.fsdecode(name)).read_bytes() == name for name in names)


def test_a_name_of_256_bytes_is_too_long(volume):
    file, long = volume / "file", volume / ("x" * 256)
    file.touch()
    attempts = [long.stat, long.touch, long.mkdir, long.unlink, long.rmdir]
    attempts += [lambda make=make: make(file, long) for make in (os.link, os.symlink, os.rename)]
    for attempt in attempts:
        with fails_with(errno.ENAMETOOLONG):
            attempt()
    assert os.listdir(volume.path) == ["file"]
    assert os.pathconf(volume.path, "PC_NAME_MAX") == 255


def test_the_usual_errors(volume):
    file, directory = volume / "file", volume / "directory"
    file.touch()
    (directory / "child").mkdir(parents=True)
    (volume / "loop").symlink_to("loop")
    for code, attempt in [
        (errno.ENOENT, (volume / "missing").unlink),
        (errno.EEXIST, directory.mkdir),
        (errno.EEXIST, lambda: file.touch(exist_ok=False)),
        (errno.ENOTEMPTY, directory.rmdir),
        (errno.ENOTDIR, file.rmdir),
        (errno.ENOTDIR, (file / "child").touch),
        (errno.EISDIR, directory.unlink),
        (errno.EPERM, lambda: os.link(directory, volume / "link")),
        (errno.ELOOP, (volume / "loop").stat),
    ]:
        with fails_with(code):
            attempt()


def test_symlink_targets(volume):
    targets = [b"a", b"/absolute/../path/", b"\xff\n", b"x" * 4095]
    for number, target in enumerate(targets):
        os.symlink(target, bytes(volume / str(number)))
    with fails_with(errno.ENAMETOOLONG):
        os.symlink("x" * 4096, volume / "long")
    for _ in volume.before_and_after_remount():
        for number, target in enumerate(targets):
            assert os.readlink(bytes(volume / str(number))) == target
            assert (volume / str(number)).lstat().st_size == len(target)


def test_hard_links_are_one_file(volume):
    first, second, third = (volume / name for name in ("first", "second", "third"))
    first.write_bytes(b"old")
    os.link(first, second)
    os.link(first, third)
    assert first.stat().st_nlink == 3
    second.write_bytes(noise(1000))
    first.unlink()
    for _ in volume.before_and_after_remount():
        assert second.samefile(third)
        assert third.stat().st_nlink == 2
        assert third.read_bytes() == noise(1000)


def test_a_directory_has_a_link_for_each_subdirectory(volume):
    for name in ["a/1", "a/2", "a/3", "a/4", "b/old"]:
        (volume / name).mkdir(parents=True)
    (volume / "a/file").touch()
    (volume / "a/1").rmdir()
    (volume / "a/2").rename(volume / "b/new")
    (volume / "a/3").rename(volume / "b/old")
    for _ in volume.before_and_after_remount():
        assert [(volume / name).stat().st_nlink for name in (".", "a", "b", "a/4")] == [4, 3, 4, 2]


def test_nothing_can_be_made_in_a_removed_directory(volume):
    (volume / "directory").mkdir()
    with opened(volume / "directory", os.O_RDONLY) as fd:
        (volume / "directory").rmdir()
        assert os.fstat(fd).st_nlink == 0
        with fails_with(errno.ENOENT):
            os.mkdir("child", dir_fd=fd)


def test_a_fifo_carries_data(volume):
    os.mkfifo(volume / "fifo")
    for _ in volume.before_and_after_remount():
        with opened(volume / "fifo", os.O_RDONLY | os.O_NONBLOCK) as reader:
            (volume / "fifo").write_bytes(b"through")
            assert os.read(reader, 100) == b"through"


def test_a_socket_takes_connections(volume):
    with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as client:
        server.bind(str(volume / "socket"))
        server.listen()
        client.connect(str(volume / "socket"))
        client.send(b"through")
        with server.accept()[0] as connection:
            assert connection.recv(100) == b"through"
    volume.remount()
    assert (volume / "socket").is_socket()


@pytest.mark.parametrize("kind", [stat.S_IFCHR, stat.S_IFBLK], ids=["character", "block"])
def test_a_device_node_keeps_its_numbers(shared_volume, kind):
    largest = os.makedev(2**12 - 1, 2**20 - 1)
    os.mknod(shared_volume / "device", kind | 0o600, largest)
    for _ in shared_volume.before_and_after_remount():
        status = (shared_volume / "device").stat()
        assert (status.st_mode, status.st_rdev) == (kind | 0o600, largest)
