"""dedupfs-ctl get, set and upgrade."""

import json
import shutil
from pathlib import Path

import pytest

from support.commands import run
from support.data import MIB, assert_holds, describe_tree, text
from support.users import OWNER


def ctl(*words, status=0):
    return run("dedupfs-ctl", *words, status=status)


def test_compression_changes_at_once_and_for_good(volume):
    assert ctl("get", volume.path).stdout == "compression=zstd:3\nparity=2\n"
    (volume / "packed").write_bytes(text(MIB, 1))
    packed_bytes = volume.stat()["stored_bytes"]
    ctl("set", volume.path, "compression=none")
    (volume / "plain").write_bytes(text(MIB, 2).swapcase())
    assert packed_bytes < MIB / 2
    assert volume.stat()["stored_bytes"] - packed_bytes > MIB
    volume.kill()
    settings = json.loads(ctl("get", volume.store, "--json").stdout)
    assert settings == {"compression": "none", "parity": "2"}
    assert_holds(volume.mount() / "packed", text(MIB, 1))


def test_an_unmounted_store_can_be_set(volume):
    volume.unmount()
    ctl("set", volume.store, "compression=none", "compression=zstd:19")
    assert ctl("get", volume.mount().path).stdout == "compression=zstd:19\nparity=2\n"


@pytest.mark.parametrize(
    "setting, saying",
    [
        ("compression", "KEY=VALUE"),
        ("compression=", "must be none"),
        ("compression=zstd:20", "from 1 to 19"),
        ("colour=blue", "no setting 'colour'"),
    ],
)
def test_one_bad_setting_changes_none(volume, setting, saying):
    assert saying in ctl("set", volume.path, "compression=none", setting, status=2).stderr
    assert ctl("get", volume.path).stdout == "compression=zstd:3\nparity=2\n"


def test_a_read_only_mount_can_only_be_asked(volume):
    volume.remount("ro")
    assert "read-only" in ctl("set", volume.path, "compression=none", status=1).stderr
    assert ctl("get", volume.path).stdout == "compression=zstd:3\nparity=2\n"


def test_an_upgrade_needs_the_volume_unmounted_and_keeps_the_choices_of_mkfs(sandbox):
    volume = sandbox.volume().mkfs("--no-delta", "--compression", "none").mount()
    assert "mounted" in ctl("upgrade", volume.store, status=1).stderr
    volume.unmount()
    before = describe_tree(volume.store)
    for flags in (["--dry-run"], []):
        assert "up to date" in ctl("upgrade", *flags, volume.store).stdout
    assert describe_tree(volume.store) == before


def test_an_upgrade_turns_on_what_the_first_release_lacked(sandbox):
    volume = sandbox.volume()
    shutil.copytree(Path(__file__).parents[1] / "frozen/v1", volume.store)
    for flags, verb in ((["--dry-run"], "Would turn"), ([], "Turned")):
        said = ctl("upgrade", *flags, volume.store).stdout
        assert said == f"{verb} on catalog_chains.\n{verb} on parity.\n"
    for name in "abc":
        (volume.mount() / name).touch()
        volume.unmount()
    assert max(path.name.count("-") for path in volume.store.glob("backup/*.zst")) == 4


@pytest.mark.root
def test_what_root_does_to_a_users_store_leaves_it_that_users(sandbox):
    volume = sandbox.volume()
    shutil.copytree(Path(__file__).parents[1] / "frozen/v1", volume.store)
    run("chown", "-R", f"{OWNER.uid}:{OWNER.gid}", volume.store)
    ctl("upgrade", volume.store)
    ctl("set", volume.store, "compression=none")
    (volume.mount() / "file").write_bytes(text(MIB, 1))
    volume.unmount()
    (volume.store / "catalog.db").unlink()
    volume.fsck("-y", status=1)
    owners = {(path.stat().st_uid, path.stat().st_gid) for path in volume.store.rglob("*")}
    assert owners == {(OWNER.uid, OWNER.gid)}
