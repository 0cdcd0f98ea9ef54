"""The whole round trip for a user who is not root, whose mounts go through fusermount3."""

import errno
import os
import signal

import pytest

from support import mounts
from support.commands import run, wait_until
from support.data import make_tree
from support.syscalls import fails_with
from support.users import NOBODY, STRANGER


@pytest.fixture
def volume(sandbox):
    sandbox.open_fuse_to_all()
    return sandbox.volume(user=NOBODY)


@pytest.fixture
def source(sandbox):
    tree = make_tree(sandbox / "source")
    run("chown", "-hR", f"{NOBODY.uid}:{NOBODY.gid}", tree)
    return tree


@pytest.mark.parametrize("way", ["dedupfs-ctl", "fusermount3", "SIGTERM"])
def test_a_user_mounts_copies_and_unmounts(volume, source, way):
    volume.mount(background=True)
    assert f"user_id={NOBODY.uid}" in mounts.at(volume.path).options
    volume.run("cp", "-a", source, volume / "copy")
    assert volume.stat()["files"] > 40

    if way == "dedupfs-ctl":
        volume.run("dedupfs-ctl", "unmount", volume.path)
    elif way == "fusermount3":
        volume.run("fusermount3", "-u", volume.path)
    else:
        volume.daemon.send(signal.SIGTERM)
    volume.wait_for_exit()
    assert mounts.at(volume.path) is None

    volume.mount()
    volume.run("diff", "-r", "--no-dereference", source, volume / "copy")
    assert volume.store.stat().st_uid == NOBODY.uid


def test_a_user_may_have_spaces_and_commas_in_paths(sandbox):
    sandbox.open_fuse_to_all()
    home = sandbox.directory("home", NOBODY)
    volume = sandbox.volume(home / "my store,ro", home / "my mount,too", user=NOBODY).mount()
    assert mounts.at(volume.path).source == str(volume.store)
    volume.run("touch", volume / "file")
    assert volume.stat()["files"] == 1


def test_a_user_mounts_again_over_a_dead_mount(volume, source):
    volume.mount()
    volume.run("cp", "-a", source, volume / "copy")
    volume.sync()
    volume.kill()
    volume.mount()
    volume.run("diff", "-r", "--no-dereference", source, volume / "copy")


def test_auto_unmount_works_for_a_user(volume):
    volume.mount("auto_unmount").kill()
    wait_until(lambda: mounts.at(volume.path) is None, "the mount is gone")


def test_a_users_mount_is_closed_to_everyone_else(volume):
    volume.mount()
    assert "Permission denied" in run("ls", volume.path, user=STRANGER, status=2).stderr
    with fails_with(errno.EACCES):
        os.listdir(volume.path)


def test_root_can_unmount_a_users_mount(volume):
    volume.mount()
    volume.run("touch", volume / "file")
    run("dedupfs-ctl", "unmount", volume.path)
    volume.wait_for_exit()
    assert volume.stat()["files"] == 1


def test_allow_other_without_leave_is_refused_in_one_line(sandbox, volume):
    (sandbox / "fuse.conf").touch()
    sandbox.mount("/etc/fuse.conf", "--bind", sandbox / "fuse.conf")
    result = volume.run("dedupfs", volume.store, volume.path, "-o", "allow_other", status=1)
    (line,) = result.stderr.splitlines()
    assert "user_allow_other" in line
    assert not volume.store.exists()


def test_another_user_may_not_unmount_a_shared_mount(sandbox):
    sandbox.open_fuse_to_all()
    volume = sandbox.volume(options="allow_other").mount()
    result = run("dedupfs-ctl", "unmount", volume.path, user=NOBODY, status=1)
    assert "only root and the owner" in result.stderr
    assert mounts.at(volume.path)
