"""rename, and renameat2's flags."""

import errno
import os
import stat

import pytest

from support.syscalls import (
    RENAME_EXCHANGE,
    RENAME_NOREPLACE,
    RENAME_WHITEOUT,
    fails_with,
    listed_inodes,
    renameat2,
)


@pytest.fixture
def tree(volume):
    (volume / "left" / "directory").mkdir(parents=True)
    (volume / "left" / "directory" / "child").write_text("child")
    (volume / "right").mkdir()
    (volume / "right" / "file").write_text("file")
    (volume / "right" / "other").write_text("other")
    return volume


def test_rename_replaces_a_file_and_keeps_the_inode(tree):
    inode = (tree / "right/file").stat().st_ino
    (tree / "right/file").rename(tree / "right/other")
    for _ in tree.before_and_after_remount():
        assert os.listdir(tree / "right") == ["other"]
        assert (tree / "right/other").read_text() == "file"
        assert (tree / "right/other").stat().st_ino == inode


def test_a_moved_directory_has_a_new_parent(tree):
    (tree / "left/directory").rename(tree / "right/moved")
    for _ in tree.before_and_after_remount():
        assert (tree / "right/moved/child").read_text() == "child"
        assert listed_inodes(tree / "right/moved")[".."] == (tree / "right").stat().st_ino


def test_renaming_onto_another_link_of_the_same_file_does_nothing(tree):
    os.link(tree / "right/file", tree / "link")
    (tree / "link").rename(tree / "right/file")
    for _ in tree.before_and_after_remount():
        assert (tree / "link").stat().st_nlink == 2


def test_renames_that_must_fail(tree):
    for code, source, target, flags in [
        (errno.ENOENT, "missing", "new", 0),
        (errno.EISDIR, "right/file", "left", 0),
        (errno.ENOTDIR, "left", "right/file", 0),
        (errno.ENOTEMPTY, "left", "right", 0),
        (errno.EINVAL, "left", "left/directory/inside", 0),
        (errno.EEXIST, "right/file", "right/other", RENAME_NOREPLACE),
        (errno.ENOENT, "right/file", "missing", RENAME_EXCHANGE),
        (errno.EINVAL, "right/file", "right/other", RENAME_EXCHANGE | RENAME_NOREPLACE),
    ]:
        with fails_with(code):
            renameat2(tree / source, tree / target, flags)
    assert (tree / "right/other").read_text() == "other"


def test_noreplace_onto_a_free_name(tree):
    renameat2(tree / "right/file", tree / "new", RENAME_NOREPLACE)
    for _ in tree.before_and_after_remount():
        assert (tree / "new").read_text() == "file"
        assert os.listdir(tree / "right") == ["other"]


def test_exchange_of_a_file_and_a_directory(tree):
    renameat2(tree / "left/directory", tree / "right/file", RENAME_EXCHANGE)
    for _ in tree.before_and_after_remount():
        assert (tree / "left/directory").read_text() == "file"
        assert (tree / "right/file/child").read_text() == "child"
        assert [(tree / name).stat().st_nlink for name in ("left", "right")] == [2, 3]


@pytest.mark.root
def test_whiteout_leaves_a_null_device(tree):
    renameat2(tree / "right/file", tree / "right/other", RENAME_WHITEOUT)
    for _ in tree.before_and_after_remount():
        assert sorted(os.listdir(tree / "right")) == ["file", "other"]
        whiteout = (tree / "right/file").lstat()
        assert (stat.S_IFMT(whiteout.st_mode), whiteout.st_rdev) == (stat.S_IFCHR, 0)
        assert (tree / "right/other").read_text() == "file"
