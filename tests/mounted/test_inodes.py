"""Inode numbers, and the file handles that an NFS server makes of them."""

import errno
import os

import pytest

from support.syscalls import fails_with, file_handle, opened_by_handle


def make(volume, name):
    (volume / name).write_text(name)
    return (volume / name).stat().st_ino


def test_inode_numbers_survive_a_remount(volume):
    inodes = {name: make(volume, name) for name in "abcde"}
    volume.remount()
    assert {name: (volume / name).stat().st_ino for name in reversed(inodes)} == inodes


def test_inode_numbers_are_never_reused(volume):
    inodes = []
    for _ in volume.before_and_after_remount():
        for _ in range(20):
            inodes.append(make(volume, "file"))
            (volume / "file").unlink()
    assert len(set(inodes)) == len(inodes)


@pytest.mark.root
def test_a_file_handle_outlives_a_rename_and_a_remount(volume):
    make(volume, "file")
    handle = file_handle(volume / "file")
    (volume / "file").rename(volume / "renamed")
    volume.remount()
    with opened_by_handle(volume.path, handle) as fd:
        assert os.read(fd, 100) == b"file"


@pytest.mark.root
def test_a_directory_handle_finds_its_way_back_to_the_root(volume):
    deep = volume / "a/b/c"
    deep.mkdir(parents=True)
    handle = file_handle(deep)
    volume.remount()
    with opened_by_handle(volume.path, handle) as fd:
        assert os.readlink(f"/proc/self/fd/{fd}") == str(deep)


@pytest.mark.root
def test_the_handle_of_a_removed_file_is_stale(volume):
    make(volume, "file")
    handle = file_handle(volume / "file")
    (volume / "file").unlink()
    make(volume, "file")
    for _ in volume.before_and_after_remount():
        with fails_with(errno.ESTALE), opened_by_handle(volume.path, handle):
            pass
