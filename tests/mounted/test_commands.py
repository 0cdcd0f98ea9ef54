"""Help, versions, mkfs's settings, and the ways to name a STORE and a mount point."""

import json
import os
import re
import stat

import pytest

from support import mounts
from support.commands import NAMES, run
from support.data import KIB, MIB, assert_holds, noise, text


@pytest.mark.parametrize("name", NAMES)
def test_help(name):
    result = run(name, "--help")
    assert f"Usage: {name} " in result.stdout
    assert result.stderr == ""


@pytest.mark.parametrize("name", NAMES)
def test_version(name):
    assert re.fullmatch(rf"{re.escape(name)} \d+\.\d+\.\d+\n", run(name, "--version").stdout)


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_that_cannot_be_written_is_a_failure(option):
    with open("/dev/full", "w") as full:
        assert "No space" in run("dedupfs", option, stdout=full, status=1).stderr


def chunk_sizes(volume):
    chunker = json.loads((volume.store / "format.json").read_text())["chunker"]
    return chunker["min_len"], chunker["avg_len"], chunker["max_len"]


def test_the_default_chunk_sizes(sandbox):
    assert chunk_sizes(sandbox.volume().mkfs()) == (32 * KIB, 64 * KIB, 128 * KIB)


@pytest.mark.parametrize("size", ["16384", "16k", "16K", "16KiB"])
def test_the_ways_to_type_a_size(sandbox, size):
    volume = sandbox.volume().mkfs("--min", "4k", "--avg", size, "--max", "1M")
    assert chunk_sizes(volume) == (4 * KIB, 16 * KIB, MIB)


def test_a_mount_cuts_at_the_sizes_that_mkfs_chose(sandbox):
    volume = sandbox.volume().mkfs("--avg", "8k").mount()
    (volume / "file").write_bytes(noise(4 * MIB))
    assert 4 * MIB / volume.stat()["chunks"] == pytest.approx(8 * KIB, rel=0.2)


@pytest.mark.parametrize("compression", ["none", "zstd", "zstd:1", "zstd:12"])
def test_compression(sandbox, compression):
    volume = sandbox.volume().mkfs("--compression", compression).mount()
    (volume / "file").write_bytes(text(MIB))
    volume.remount()
    assert_holds(volume / "file", text(MIB))
    stored = volume.stat()["stored_bytes"]
    assert stored >= MIB if compression == "none" else stored < MIB / 2


@pytest.mark.parametrize("state", ["missing", "empty", "lost+found"])
def test_mounting_makes_a_private_volume_in_a_vacant_store(sandbox, state):
    volume = sandbox.volume()
    if state != "missing":
        volume.store.mkdir()
    if state == "lost+found":
        (volume.store / state).mkdir()
    volume.mount()
    assert os.listdir(volume.path) == []
    assert stat.S_IMODE(volume.store.stat().st_mode) == 0o700


def test_the_mount_table_names_the_store(volume):
    mount = mounts.at(volume.path)
    assert (mount.source, mount.type) == (str(volume.store), "fuse.dedupfs")


@pytest.mark.parametrize("background", [False, True], ids=["foreground", "background"])
@pytest.mark.parametrize(
    "name", ["plain", "a space", "with,ro,commas", "back\\slash", "new\nline", "\udcff", "?a#%41"]
)
def test_relative_paths_with_awkward_names(sandbox, name, background):
    store, path = f"store {name}", f"mount {name}"
    volume = sandbox.volume(sandbox / store, sandbox / path)
    volume.mount(background=background, cwd=sandbox.path)
    (volume / "file").write_bytes(noise(200_000))

    def here(*words):
        return run(*words, cwd=sandbox.path).stdout

    assert json.loads(here("dedupfs-stat", "--json", path))["files"] == 1
    here("dedupfs-ctl", "unmount", f"./{path}/")
    volume.wait_for_exit()
    assert json.loads(here("dedupfs-stat", "--json", store))["files"] == 1
    assert ": clean" in here("fsck.dedupfs", store)
    volume.mount()
    assert_holds(volume / "file", noise(200_000))


def test_a_background_mount_works_as_soon_as_the_command_returns(sandbox):
    volume = sandbox.volume().mount(background=True, cwd=sandbox.path)
    assert mounts.at(volume.path)
    (volume / "file").write_text("at once")
    assert os.getsid(volume.daemon.pid) == volume.daemon.pid
    assert os.readlink(f"/proc/{volume.daemon.pid}/cwd") == "/"
    volume.remount()
    assert (volume / "file").read_text() == "at once"


def test_a_store_can_be_moved_while_unmounted(sandbox, volume):
    (volume / "file").write_bytes(noise(MIB))
    volume.unmount()
    volume.store = volume.store.rename(sandbox / "moved")
    volume.mount()
    assert_holds(volume / "file", noise(MIB))


def test_making_a_volume_while_mounting_is_said_once(sandbox):
    volume = sandbox.volume()
    said = run("dedupfs", volume.store, volume.path).stderr
    run("dedupfs-ctl", "unmount", volume.path)
    assert said == f"dedupfs: made a new, empty volume in {volume.store}\n"
    assert volume.mount().log() == ""
