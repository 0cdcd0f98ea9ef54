"""Mistakes that must cost one clear line, a failing status and no change on disk."""

import json
import os

import pytest

from support import needs
from support.commands import NAMES, run
from support.refusal import assert_refused
from support.syscalls import opened
from support.users import NOBODY

# How each command that opens a STORE is called, and the status with which it gives up.
OPENERS = [
    pytest.param(["dedupfs", "store", "mount"], 1, id="mount"),
    pytest.param(["dedupfs", "-f", "store", "mount"], 1, id="mount-foreground"),
    pytest.param(["dedupfs-stat", "store"], 1, id="stat"),
    pytest.param(["fsck.dedupfs", "store"], 8, id="fsck"),
]
MKFS = pytest.param(["mkfs.dedupfs", "store"], 1, id="mkfs")


@pytest.fixture(autouse=True)
def mountpoint(sandbox):
    needs.fuse()
    return sandbox.directory("mount")


@pytest.mark.parametrize("words, status", [*OPENERS, MKFS])
def test_a_store_that_holds_other_files(sandbox, words, status):
    (sandbox.directory("store") / "thesis.tex").write_text("years of work")
    assert_refused(sandbox, *words, status=status, saying="holds other files")


@pytest.mark.parametrize("words, status", [*OPENERS, MKFS])
def test_a_store_that_is_a_file(sandbox, words, status):
    (sandbox / "store").write_text("a file")
    assert_refused(sandbox, *words, status=status, saying="not a directory")


@pytest.mark.parametrize("words, status", OPENERS)
@pytest.mark.parametrize(
    "change, saying",
    [({"version": 999}, "format version 999"), ({"features": ["time-travel"]}, "time-travel")],
    ids=["version", "feature"],
)
def test_a_store_with_a_newer_format(sandbox, words, status, change, saying):
    run("mkfs.dedupfs", sandbox / "store")
    path = sandbox / "store" / "format.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    assert_refused(sandbox, *words, status=status, saying=saying)


@pytest.mark.parametrize(
    "words, status", [(["dedupfs", "store", "mount"], 1), (["fsck.dedupfs", "store"], 8)]
)
def test_a_store_that_is_mounted(sandbox, words, status):
    # Read-only, so that the first mount changes nothing by itself meanwhile.
    volume = sandbox.volume(sandbox / "store").mkfs().mount("ro")
    assert_refused(sandbox, *words, status=status, saying=f"in use: it is mounted on {volume.path}")


@pytest.mark.parametrize(
    "words, status", [(["dedupfs", "store", "mount"], 1), (["fsck.dedupfs", "store"], 8)]
)
def test_a_store_in_use_by_a_mount_that_is_not_listed(sandbox, words, status):
    volume = sandbox.volume(sandbox / "store").mkfs().mount("ro")
    with opened(volume.path, os.O_RDONLY):
        run("fusermount3", "-uz", volume.path)
        assert_refused(sandbox, *words, status=status, saying="in use")
    volume.wait_for_exit()


def test_swapped_arguments(sandbox):
    run("mkfs.dedupfs", sandbox / "store")
    assert_refused(sandbox, "dedupfs", "mount", "store", saying="STORE")


def test_mkfs_over_a_volume(sandbox):
    run("mkfs.dedupfs", sandbox / "store")
    assert_refused(sandbox, "mkfs.dedupfs", "store", saying="already holds a volume")


@pytest.mark.parametrize(
    "words, status, saying",
    [
        (["dedupfs", "store", "missing"], 1, "mount point missing does not exist"),
        (["dedupfs", "store", "file"], 1, "not a directory"),
        (["dedupfs", "mount/store", "mount"], 1, "inside the mount point"),
        (["dedupfs", "alias/store", "mount"], 1, "inside the mount point"),
        (["dedupfs", "mount", "mount"], 1, "inside the mount point"),
        (["dedupfs", ".", "mount"], 1, "mount point is inside the STORE"),
        (["dedupfs", "missing/store", "mount"], 1, "missing/store"),
        (["dedupfs", "store", "mount", "-o", "ro"], 1, "does not exist"),
        (["dedupfs", "store", "mount", "-o", "noatime,bogus"], 2, "unknown mount option 'bogus'"),
        (["dedupfs", "store", "mount", "-o", "cache_size=lots"], 2, "not a size"),
        (["dedupfs", "store", "mount", "-o", "cache_size=1"], 2, "at least"),
        (["dedupfs", "store"], 2, "MOUNTPOINT"),
        (["dedupfs", "", "mount"], 2, "must not be empty"),
        (["dedupfs-stat", "missing"], 1, "missing"),
        (["dedupfs-stat", "mount"], 1, "not a dedupfs volume"),
        (["fsck.dedupfs", "missing"], 8, "does not exist"),
        (["fsck.dedupfs", "mount"], 8, "is empty"),
        (["fsck.dedupfs"], 16, "STORE"),
        (["dedupfs-ctl", "unmount", "mount"], 1, "not a dedupfs mount point"),
        (["dedupfs-ctl", "unmount", "new\nline"], 1, "line"),
        (["dedupfs-ctl", "clone", "file", ""], 2, "must not be empty"),
        (["dedupfs-ctl"], 2, "subcommand"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_wrong_paths_and_arguments(sandbox, words, status, saying):
    (sandbox / "file").touch()
    (sandbox / "alias").symlink_to("mount")
    assert_refused(sandbox, *words, status=status, saying=saying)


@pytest.mark.parametrize("name", NAMES)
def test_an_unknown_option(sandbox, name):
    arguments = {"dedupfs": ["store", "mount"], "dedupfs-ctl": ["unmount", "mount"]}
    words = [name, *arguments.get(name, ["store"]), "--bogus"]
    status = {"fsck.dedupfs": 16, "mount.dedupfs": 1, "umount.dedupfs": 1}.get(name, 2)
    assert_refused(sandbox, *words, status=status, saying="--bogus")


@pytest.mark.parametrize(
    "options, saying",
    [
        ("--avg 0", "--avg"),
        ("--avg -1", "--avg"),
        ("--max 1G", "--max"),
        ("--min 99999999999999999999", "too large"),
        ("--avg 64kg", "not a size"),
        ("--min 64k --max 32k", "min"),
        ("--min 64k --avg 32k", "min"),
        ("--avg 128k --max 64k", "max"),
        ("--compression gzip", "--compression"),
        ("--compression zstd:0", "--compression"),
        ("--compression zstd:99", "--compression"),
    ],
)
def test_impossible_settings(sandbox, options, saying):
    assert_refused(sandbox, "mkfs.dedupfs", "store", *options.split(), status=2, saying=saying)


@pytest.mark.parametrize("number", ["", " 1", "-1", "1.5", "0x10", "7d", "4294967296"])
@pytest.mark.parametrize(
    "words",
    [
        "dedupfs-ctl snapshot prune mount --keep-daily 1 --keep-last",
        "dedupfs-ctl snapshot prune mount --keep-last 1 --keep-daily",
        "dedupfs-ctl snapshot prune mount --keep-last 1 --keep-weekly",
        "dedupfs-stat mount --depth",
        "dedupfs-stat mount --top",
        "dedupfs-chunk compare --synthetic --runs",
        "dedupfs-chunk quality file --count",
    ],
)
def test_a_count_is_decimal_digits_alone(sandbox, words, number):
    saying = f"{words.split()[-1]} must be a number"
    assert_refused(sandbox, *words.split(), number, status=2, saying=saying)


def test_no_fuse_device(sandbox):
    sandbox.hide_fuse()
    assert_refused(sandbox, "dedupfs", "store", "mount", saying="/dev/fuse")


@pytest.mark.parametrize("words, status", [*OPENERS, MKFS])
def test_another_users_store(sandbox, words, status):
    sandbox.open_fuse_to_all()
    run("mkfs.dedupfs", sandbox / "store")
    assert_refused(sandbox, *words, user=NOBODY, status=status, saying="Permission denied")


def test_another_users_mount_point(sandbox):
    sandbox.open_fuse_to_all()
    store = sandbox.directory("home", NOBODY) / "store"
    run("mkfs.dedupfs", store, user=NOBODY)
    assert_refused(sandbox, "dedupfs", store, "mount", user=NOBODY, saying="mount")


def test_unmounting_a_busy_mount_leaves_it_working(volume):
    with open(volume / "file", "w") as file:
        result = run("dedupfs-ctl", "unmount", volume.path, status=1)
        (line,) = result.stderr.splitlines()
        assert "busy" in line
        file.write("still works")
    volume.remount()
    assert (volume / "file").read_text() == "still works"
