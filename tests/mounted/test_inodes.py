"""Inode numbers, and the file handles that an NFS server makes of them."""

import errno
import os
import shutil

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


def snapshot(volume, name):
    volume.run("dedupfs-ctl", "snapshot", "create", volume.path, name)


@pytest.mark.root
@pytest.mark.parametrize("end", ["unmount", "kill"])
@pytest.mark.parametrize(
    "name", [".", ".snapshots", ".snapshots/s", ".snapshots/s/a", ".snapshots/s/a/file", "a/file"]
)
def test_a_handle_of_anything_opens_the_same_object_after_a_remount(volume, name, end):
    (volume / "a").mkdir()
    make(volume, "a/file")
    snapshot(volume, "s")
    handle, inode = file_handle(volume / name), (volume / name).stat().st_ino
    getattr(volume, end)()
    volume.mount()
    assert os.listdir(volume.path) == ["a"]
    with opened_by_handle(volume.path, handle) as fd:
        assert os.fstat(fd).st_ino == inode
    assert os.listdir(volume.path) == ["a"]


@pytest.mark.root
def test_handles_of_what_was_lost_do_not_open_what_takes_its_numbers(sandbox, volume):
    def make_and_describe():
        make(volume, "file")
        snapshot(volume, "s")
        paths = [volume / "file", volume / ".snapshots/s/file", volume / ".snapshots/s/old"]
        return [path.stat().st_ino for path in paths], [file_handle(path) for path in paths]

    make(volume, "old")
    volume.unmount()
    shutil.copytree(volume.store, sandbox / "earlier")
    volume.mount()
    inodes, handles = make_and_describe()
    # As after a crash, a repair from a spare copy, or an attach.
    volume.unmount()
    shutil.rmtree(volume.store)
    (sandbox / "earlier").rename(volume.store)
    volume.mount()
    assert make_and_describe()[0] == inodes
    for _ in volume.before_and_after_remount():
        for handle in handles:
            with fails_with(errno.ESTALE), opened_by_handle(volume.path, handle):
                pass
