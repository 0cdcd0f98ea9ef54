"""A snapshot holds the stores to shared mappings, for which the daemon visits each open file."""

import contextlib
import mmap
import os

import pytest

from support.commands import locate, run, wait_until
from support.data import MIB, noise
from support.mounts import OWN_PIDS, covered
from support.syscalls import opened
from support.users import NOBODY

pytestmark = pytest.mark.concurrent


@contextlib.contextmanager
def stored_to(path):
    with opened(path, os.O_CREAT | os.O_RDWR) as fd:
        os.write(fd, b"written, and ......")
        with mmap.mmap(fd, 0) as mapping:
            mapping[13:] = b"stored"
            yield mapping


def test_later_stores_are_left_out(volume):
    with stored_to(volume / "file") as mapping:
        run("dedupfs-ctl", "snapshot", "create", volume.path, "s")
        mapping[:7] = b"altered"
    assert (volume / ".snapshots/s/file").read_bytes() == b"written, and stored"


@pytest.mark.root
def test_a_file_that_the_daemons_user_may_not_open_is_taken_in(sandbox):
    sandbox.open_fuse_to_all()
    (sandbox / "fuse.conf").write_text("user_allow_other\n")
    sandbox.mount("/etc/fuse.conf", "--bind", sandbox / "fuse.conf")
    volume = sandbox.volume(user=NOBODY).mount("allow_other")
    with stored_to(volume / "file") as mapping:
        (volume / "file").chmod(0)
        volume.run("dedupfs-ctl", "snapshot", "create", volume.path, "s")
        mapping[:7] = b"altered"
    assert (volume / ".snapshots/s/file").read_bytes() == b"written, and stored"


@pytest.mark.root
@pytest.mark.parametrize("under", [(), OWN_PIDS])
def test_so_is_one_of_a_mount_whose_first_path_is_covered(sandbox, under):
    volume = sandbox.volume().mount(under=under)
    other = sandbox.directory("other")
    sandbox.mount(other, "--bind", volume.path)
    with covered(volume.path), stored_to(other / "file") as mapping:
        run("dedupfs-ctl", "snapshot", "create", other, "s")
        mapping[:7] = b"altered"
    assert (other / ".snapshots/s/file").read_bytes() == b"written, and stored"


@pytest.mark.root
def test_or_whose_first_path_is_read_only(sandbox):
    volume = sandbox.volume().mount(under=OWN_PIDS)
    other = sandbox.directory("other")
    sandbox.mount(other, "--bind", volume.path)
    run("mount", "-i", "-o", "remount,bind,ro", volume.path)
    with stored_to(other / "file") as mapping:
        run("dedupfs-ctl", "snapshot", "create", other, "s")
        mapping[:7] = b"altered"
    assert (other / ".snapshots/s/file").read_bytes() == b"written, and stored"


@pytest.mark.root
def test_with_no_way_into_the_mount_the_snapshot_is_refused(sandbox):
    volume = sandbox.volume().mount(under=OWN_PIDS)
    uncover = 'umount "$1" && exec "$0" snapshot create "$1" s'
    command = ["unshare", "--mount", "sh", "-c", uncover, locate("dedupfs-ctl"), volume.path]
    with stored_to(volume / "file"), covered(volume.path):
        refusal = run(*command, status=1)
    assert "cannot reach its own mount" in refusal.stderr
    assert os.listdir(volume / ".snapshots") == []


def test_the_visit_does_not_keep_a_deleted_file(volume):
    with opened(volume / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.write(fd, noise(MIB))
        run("dedupfs-ctl", "checkpoint", volume.path)
    (volume / "file").unlink()
    wait_until(lambda: volume.stat()["logical_bytes"] == 0, "the file is gone")
