"""The mount options that people type."""

import errno
import os
import stat

import pytest

from support import mounts
from support.commands import run
from support.data import describe_tree
from support.syscalls import fails_with
from support.users import STRANGER, acting_as


def test_ro_refuses_changes_and_leaves_the_store_alone(volume):
    file = volume / "file"
    file.write_text("content")
    volume.unmount()
    before = describe_tree(volume.store)
    volume.mount("ro")
    assert file.read_text() == "content"
    for change in [
        lambda: file.write_text("new"),
        lambda: file.chmod(0o600),
        lambda: os.setxattr(file, "user.a", b"b"),
        file.unlink,
        (volume / "new").mkdir,
    ]:
        with fails_with(errno.EROFS):
            change()
    volume.sync()
    assert volume.stat()["files"] == 1
    volume.unmount()
    assert describe_tree(volume.store) == before


@pytest.mark.parametrize(
    "options",
    [
        "defaults",
        "rw,relatime,nofail,x-systemd.automount",
        "ro,rw",
        "acl,user_xattr,errors=remount-ro",
    ],
)
def test_options_that_leave_an_ordinary_mount(sandbox, options):
    volume = sandbox.volume(options=options).mount()
    assert {"rw", "relatime", "nosuid", "nodev"} <= set(mounts.at(volume.path).options)
    (volume / "file").write_text("content")
    assert (volume / "file").read_text() == "content"


@pytest.mark.parametrize(
    "options, moves_old, moves_recent",
    [
        ("", True, False),
        ("relatime", True, False),
        ("noatime", False, False),
        ("strictatime", True, True),
    ],
)
def test_when_reading_moves_atime(sandbox, options, moves_old, moves_recent):
    volume = sandbox.volume(options=options).mount()
    file = volume / "file"
    file.write_text("content")
    os.utime(file, (1, 2))
    volume.remount()

    def reading_moves_atime():
        before = file.stat().st_atime_ns
        file.read_text()
        volume.remount()
        return file.stat().st_atime_ns > before

    assert reading_moves_atime() == moves_old
    assert reading_moves_atime() == moves_recent


def test_noexec(sandbox):
    volume = sandbox.volume(options="noexec").mount()
    run("cp", "/bin/true", volume / "true")
    with fails_with(errno.EACCES):
        run(volume / "true")


def test_suid_and_nosuid(shared_volume):
    program = shared_volume / "id"
    run("cp", "/usr/bin/id", program)
    os.chown(program, STRANGER.uid, -1)
    program.chmod(0o4755)
    assert run(program, "-u").stdout == f"{STRANGER.uid}\n"
    shared_volume.remount("allow_other,nosuid")
    assert run(program, "-u").stdout == "0\n"


def test_dev_and_nodev(shared_volume):
    null = shared_volume / "null"
    os.mknod(null, stat.S_IFCHR | 0o600, os.stat("/dev/null").st_rdev)
    assert null.read_bytes() == b""
    shared_volume.remount("nodev")
    with fails_with(errno.EACCES):
        null.read_bytes()


def test_others_need_allow_other(shared_volume):
    with acting_as(STRANGER):
        assert os.listdir(shared_volume.path) == []
    shared_volume.remount("")
    with acting_as(STRANGER), fails_with(errno.EACCES):
        os.listdir(shared_volume.path)


def test_under_strictatime_each_reader_moves_atime(sandbox):
    file = sandbox.volume(options="strictatime").mount() / "file"
    file.write_text("content")
    for _ in range(3):
        before = file.stat().st_atime_ns
        file.read_text()
        assert file.stat().st_atime_ns > before
