"""A command reaches only what its caller's mounts reach, as in a container given one folder."""

import contextlib
import errno
import fcntl
import json
import os
import struct

import pytest

from support.commands import run
from support.data import describe_tree
from support.syscalls import opened

pytestmark = pytest.mark.root

CHANGING = [
    "snapshot create {} new",
    "snapshot delete {} monday",
    "snapshot prune {} --keep-last 1",
    "gc {}",
    "checkpoint {}",
]
READING = ["snapshot list {}", "gc --dry-run {}", "scrub {}"]


@pytest.fixture
def volume(volume):
    (volume / "folder").mkdir()
    (volume / "folder" / "file").write_text("inside")
    (volume / "secret").write_text("outside")
    for name in ("monday", "tuesday"):
        run("dedupfs-ctl", "snapshot", "create", volume.path, name)
    return volume


@pytest.fixture
def bind(sandbox, volume):
    def bind(name, options):
        path = sandbox.directory(f"bound {name.replace('/', ' ')} {options}")
        sandbox.mount(path, "-o", f"bind,{options}", volume / name)
        return path

    return bind


def control(command, path, status):
    return run("dedupfs-ctl", *(word.format(path) for word in command.split()), status=status)


def snapshots(volume):
    return sorted(os.listdir(volume / ".snapshots"))


@pytest.mark.parametrize("options", ["ro", "rw"])
@pytest.mark.parametrize("part", ["folder", ".snapshots", ".snapshots/monday"])
def test_a_part_gives_no_hold_on_the_whole(volume, bind, part, options):
    path = bind(part, options)
    for command in CHANGING + READING:
        assert "only a part" in control(command, path, status=1).stderr
    assert "only a part" in run("dedupfs-stat", "--histogram", path, status=1).stderr
    assert snapshots(volume) == ["monday", "tuesday"]


def test_the_figures_of_a_part_are_its_own(bind):
    figures = json.loads(run("dedupfs-stat", "--json", bind("folder", "ro")).stdout)
    assert (figures["files"], figures["logical_bytes"]) == (1, len("inside"))
    assert "disk_bytes" not in figures


def test_nothing_changes_through_a_read_only_mount_of_the_whole(volume, bind):
    path = bind(".", "ro")
    for command in CHANGING:
        assert "read-only" in control(command, path, status=1).stderr
    for command in READING:
        control(command, path, status=0)
    assert snapshots(volume) == ["monday", "tuesday"]


def test_a_scrub_through_a_read_only_mount_mends_nothing(volume, bind):
    run("dedupfs-ctl", "checkpoint", volume.path)
    spare = volume.store / "backup" / "format.json"
    spare.write_text("rotten")
    control("scrub {}", bind(".", "ro"), status=4)
    assert spare.read_text() == "rotten"
    control("scrub {}", volume.path, status=4)
    assert spare.read_text() != "rotten"


@pytest.mark.parametrize("part", [".", "folder"])
def test_a_clone_needs_a_writable_mount_for_its_destination_alone(volume, bind, part):
    folder = bind(part, "ro") / ("folder" if part == "." else ".")
    before = describe_tree(volume.path)
    refusal = run("dedupfs-ctl", "clone", folder / "file", folder / "copy", status=1)
    assert "read-only" in refusal.stderr
    assert describe_tree(volume.path) == before
    run("dedupfs-ctl", "clone", folder / "file", bind("folder", "rw") / "copy")
    assert (volume / "folder" / "copy").read_text() == "inside"


def test_a_request_that_names_what_was_not_shown_is_refused(volume, bind):
    """The commands never send one, so this speaks to the daemon itself."""
    path = bind("folder", "rw")
    with contextlib.suppress(OSError):
        os.setxattr(path, "system.dedupfs.pass.token", b"")
    request = {"verb": "clone", "pass": "token", "name": "copy", "directory": path.stat().st_ino}
    request["source"] = (volume / "secret").stat().st_ino
    assert ask(path, request)["errno"] == errno.EACCES
    assert os.listdir(path) == ["file"]


def ask(path, request):
    control_ioctl, message = 0xFFFCDD01, struct.Struct("=I24s16352s")
    header, text = bytes(24), json.dumps(request).encode()
    with opened(path, os.O_RDONLY) as fd:
        while True:
            frame = bytearray(message.pack(len(header) + len(text), header, text))
            fcntl.ioctl(fd, control_ioctl, frame)
            length, header, reply = message.unpack(frame)
            if length > len(header):
                return json.loads(reply[: length - len(header)])
            text = b""
