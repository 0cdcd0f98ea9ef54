"""Modes and owners among several users."""

import errno
import os
import stat

import pytest

from support.syscalls import fails_with
from support.users import OWNER, STRANGER, TEAM, TEAMMATE, acting_as


@pytest.fixture
def volume(shared_volume):
    return shared_volume


def test_a_new_file_belongs_to_its_maker_and_obeys_the_umask(volume):
    with acting_as(OWNER):
        (volume / "file").touch(0o666)
        (volume / "directory").mkdir(0o777)
    for _ in volume.before_and_after_remount():
        for name, mode in [("file", "-rw-r--r--"), ("directory", "drwxr-xr-x")]:
            status = (volume / name).stat()
            assert (status.st_uid, status.st_gid) == (OWNER.uid, OWNER.gid)
            assert stat.filemode(status.st_mode) == mode


def test_modes_are_enforced(volume):
    file = volume / "file"
    with acting_as(OWNER):
        file.write_text("secret")
        os.chown(file, -1, TEAM)
        file.chmod(0o640)
        (volume / "private").mkdir(0o700)
    for _ in volume.before_and_after_remount():
        with acting_as(TEAMMATE):
            assert file.read_text() == "secret"
            with fails_with(errno.EACCES):
                file.write_text("changed")
            with fails_with(errno.EACCES):
                os.listdir(volume / "private")
            with fails_with(errno.EACCES):
                (volume / "private" / "new").touch()
        with acting_as(STRANGER), fails_with(errno.EACCES):
            file.read_text()


def test_only_the_owner_changes_modes_and_only_root_owners(volume):
    file = volume / "file"
    with acting_as(OWNER):
        file.touch()
        with fails_with(errno.EPERM):
            os.chown(file, STRANGER.uid, -1)
        with fails_with(errno.EPERM):
            os.chown(file, -1, STRANGER.gid)
    with acting_as(STRANGER):
        with fails_with(errno.EPERM):
            file.chmod(0o777)
        with fails_with(errno.EPERM):
            os.utime(file, (1, 1))
    largest = 2**32 - 2
    os.chown(file, largest, largest - 1)
    volume.remount()
    assert (file.stat().st_uid, file.stat().st_gid) == (largest, largest - 1)


def test_a_sticky_directory_protects_each_users_files(volume):
    volume.path.chmod(0o1777)
    with acting_as(OWNER):
        (volume / "file").touch()
    for _ in volume.before_and_after_remount():
        with acting_as(STRANGER):
            with fails_with(errno.EPERM):
                (volume / "file").unlink()
            with fails_with(errno.EPERM):
                (volume / "file").rename(volume / "taken")
    with acting_as(OWNER):
        (volume / "file").unlink()


def test_a_setgid_directory_hands_down_its_group(volume):
    os.chown(volume.path, -1, TEAM)
    volume.path.chmod(0o2777)
    with acting_as(OWNER):
        (volume / "directory").mkdir()
        (volume / "directory" / "file").touch()
    with acting_as(STRANGER):
        (volume / "alien").touch(0o2755)
    for _ in volume.before_and_after_remount():
        for name, is_setgid in [("directory", True), ("directory/file", False), ("alien", False)]:
            status = (volume / name).stat()
            assert status.st_gid == TEAM
            assert bool(status.st_mode & stat.S_ISGID) == is_setgid, name
