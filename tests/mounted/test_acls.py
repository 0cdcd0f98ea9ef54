"""POSIX ACLs: enforced, inherited, and kept in step with the mode."""

import errno
import os
import stat
import struct
import subprocess
import sys

import pytest

from support.commands import run
from support.data import MIB
from support.syscalls import fails_with, opened
from support.users import OWNER, STRANGER, TEAM, TEAMMATE, acting_as

pytestmark = pytest.mark.programs("setfacl", "getfacl")


@pytest.fixture
def volume(shared_volume):
    return shared_volume


@pytest.fixture
def file(volume):
    path = volume / "file"
    path.write_text("content")
    path.chmod(0o600)
    return path


def acl_of(path):
    return run("getfacl", "--omit-header", "--numeric", "--no-effective", path).stdout.split()


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_an_acl_grants_and_denies(volume, file):
    run("setfacl", "-m", f"g:{TEAM}:r,u:{OWNER.uid}:-,u:{STRANGER.uid}:rw", file)
    for _ in volume.before_and_after_remount():
        with acting_as(STRANGER):
            file.write_text("changed")
        with acting_as(TEAMMATE):
            assert file.read_text() == "changed"
            with fails_with(errno.EACCES):
                file.write_text("again")
        with acting_as(OWNER), fails_with(errno.EACCES):
            file.read_text()


def test_the_mask_and_the_group_bits_are_one(volume, file):
    run("setfacl", "-m", f"u:{STRANGER.uid}:rw", file)
    assert mode_of(file) == 0o660
    file.chmod(0o640)
    for _ in volume.before_and_after_remount():
        assert "mask::r--" in acl_of(file)
        with acting_as(STRANGER):
            assert file.read_text() == "content"
            with fails_with(errno.EACCES):
                file.write_text("changed")


def test_removing_an_acl_takes_access_away(volume, file):
    run("setfacl", "-m", f"u:{STRANGER.uid}:r", file)
    with acting_as(STRANGER):
        assert file.read_text() == "content"
    run("setfacl", "--remove-all", file)
    for _ in volume.before_and_after_remount():
        assert os.listxattr(file) == []
        with acting_as(STRANGER), fails_with(errno.EACCES):
            file.read_text()


def test_an_acl_that_a_mode_can_say_becomes_the_mode(volume, file):
    run("setfacl", "--set", "u::rwx,g::r,o::x", file)
    for _ in volume.before_and_after_remount():
        assert (mode_of(file), os.listxattr(file)) == (0o741, [])


def test_a_default_acl_is_inherited_in_place_of_the_umask(volume):
    named = f"user:{STRANGER.uid}:rwx"
    run("setfacl", "--default", "--set", f"u::rwx,{named},g::rwx,o::-", volume.path)
    (volume / "directory").mkdir()
    (volume / "directory" / "file").touch(0o666)
    os.mkfifo(volume / "fifo", 0o640)
    for _ in volume.before_and_after_remount():
        assert f"default:{named}" in acl_of(volume / "directory")
        assert [mode_of(volume / name) for name in ("directory", "fifo")] == [0o770, 0o640]
        inherited = ["user::rw-", named, "group::rwx", "mask::rw-", "other::---"]
        assert acl_of(volume / "directory" / "file") == inherited
        with acting_as(STRANGER):
            (volume / "directory" / "file").write_text("allowed")


def test_the_umask_is_back_once_the_default_acl_is_gone(volume):
    run("setfacl", "--default", "--set", "u::rwx,g::rwx,o::rwx", volume.path)
    (volume / "before").touch(0o666)
    run("setfacl", "--remove-default", volume.path)
    (volume / "after").touch(0o666)
    assert [mode_of(volume / name) for name in ("before", "after")] == [0o666, 0o644]


@pytest.mark.parametrize("group, stays", [(TEAM, True), (STRANGER.gid, False)])
def test_setting_an_acl_clears_setgid_unless_the_owner_is_in_the_group(volume, file, group, stays):
    os.chown(file, OWNER.uid, group)
    file.chmod(0o2755)
    run("setfacl", "-m", f"u:{TEAMMATE.uid}:r", file, user=OWNER)
    for _ in volume.before_and_after_remount():
        assert bool(mode_of(file) & stat.S_ISGID) == stays


@pytest.mark.root
def test_an_acl_takes_effect_while_the_file_is_being_written(shared_volume):
    file = shared_volume / "log"
    with opened(file, os.O_CREAT | os.O_WRONLY) as fd:
        os.write(fd, b"one")
        run("setfacl", "-m", "other::---", file)
        os.write(fd, b"two")
        with acting_as(STRANGER), fails_with(errno.EACCES):
            file.read_text()


def test_a_new_acl_counts_at_once_while_a_mapping_is_written_back(sandbox, volume, file):
    file.write_bytes(bytes(MIB))
    store_for_ever = (
        "import mmap, os, sys\n"
        "mapping = mmap.mmap(os.open(sys.argv[1], os.O_RDWR), 0)\n"
        "print(flush=True)\n"
        "while True:\n"
        "    mapping[::8192] = b'x' * 128\n"
        "    mapping.flush()\n"
    )
    storer = sandbox.start(sys.executable, "-c", store_for_ever, file, stdout=subprocess.PIPE)
    storer.stdout.readline()
    for others in [4, 0] * 50:
        entries = [(1, 6), (4, 0), (32, others)]
        acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry, -1) for entry in entries)
        os.setxattr(file, "system.posix_acl_access", acl)
        with acting_as(STRANGER):
            assert os.access(file, os.R_OK, effective_ids=True) == (others == 4)
    storer.kill()
    storer.wait()
