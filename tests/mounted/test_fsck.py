"""What fsck.dedupfs and a mount make of a damaged STORE."""

import errno
import itertools
import os

import pytest

from support.commands import run
from support.data import MIB, assert_holds, describe_tree, noise
from support.syscalls import fails_with

VICTIM = noise(MIB, 1)
BYSTANDER = noise(MIB, 2)


@pytest.fixture
def filled(sandbox):
    """Unmounted and without parity, with the victim's chunks in their own pack, under two names."""
    volume = sandbox.volume().mkfs("--parity=none").mount()
    (volume / "papers").mkdir()
    (volume / "papers" / "victim").write_bytes(VICTIM)
    (volume / "twin").write_bytes(VICTIM)
    volume.remount()
    (volume / "bystander").write_bytes(BYSTANDER)
    volume.unmount()
    return volume


def find_in_packs(volume, content):
    """The pack that holds the middle of `content`, and where."""
    sample = content[len(content) // 2 :][:32]
    (pack,) = [pack for pack in volume.packs() if sample in pack.read_bytes()]
    return pack, pack.read_bytes().index(sample)


def flip_a_bit(volume, path, offset):
    volume.is_damaged = True
    content = bytearray(path.read_bytes())
    content[offset] ^= 1
    path.chmod(0o600)
    path.write_bytes(content)


def assert_names_the_victims(report):
    assert "papers/victim" in report
    assert "twin" in report
    assert "bystander" not in report


@pytest.mark.parametrize(
    "arguments, caveat",
    [([], " (only --verify-data checks what files hold)"), (["--verify-data"], "")],
)
def test_a_sound_volume_is_clean_and_left_untouched(filled, arguments, caveat):
    before = describe_tree(filled.store)
    assert filled.fsck(*arguments).stdout == f"{filled.store}: clean{caveat}\n"
    assert describe_tree(filled.store) == before


def test_a_missing_pack(filled):
    filled.is_damaged = True
    find_in_packs(filled, VICTIM)[0].unlink()
    assert_names_the_victims(filled.fsck(status=4).stdout)


def test_a_truncated_pack(filled):
    filled.is_damaged = True
    pack, offset = find_in_packs(filled, VICTIM)
    pack.chmod(0o600)
    os.truncate(pack, offset)
    assert_names_the_victims(filled.fsck(status=4).stdout)


def test_a_flipped_bit_in_a_chunk(filled):
    flip_a_bit(filled, *find_in_packs(filled, VICTIM))
    assert_names_the_victims(filled.fsck("--verify-data", status=4).stdout)


def test_a_mount_never_returns_a_damaged_chunk(filled):
    flip_a_bit(filled, *find_in_packs(filled, VICTIM))
    filled.mount()
    with fails_with(errno.EIO):
        (filled / "twin").read_bytes()
    assert_holds(filled / "bystander", BYSTANDER)
    assert filled.log() != ""


def test_a_damaged_chunk_is_not_used_as_a_duplicate(filled):
    flip_a_bit(filled, *find_in_packs(filled, VICTIM))
    filled.mount()
    (filled / "written again").write_bytes(VICTIM)
    filled.remount()
    assert_holds(filled / "written again", VICTIM)


def test_a_flipped_bit_in_the_catalog(filled):
    catalog = filled.store / "catalog.db"
    flip_a_bit(filled, catalog, catalog.read_bytes().index(b"bystander"))
    assert "catalog" in filled.fsck(status=4).stdout


def test_a_flipped_bit_in_the_format(filled):
    path = filled.store / "format.json"
    flip_a_bit(filled, path, path.read_bytes().index(b"32768") + 4)
    assert "format.json" in filled.fsck(status=4).stdout
    assert "format.json" in filled.run("dedupfs", filled.store, filled.path, status=1).stderr


@pytest.mark.parametrize("damaged_packs", [1, 3])
def test_a_repair_on_a_full_disk_leaves_a_volume_that_mounts(sandbox, damaged_packs):
    volume = sandbox.volume(store=sandbox.disk(64 * MIB).path / "store").mount()
    with fails_with(errno.ENOSPC):
        for count in itertools.count():
            (volume / str(count)).write_bytes(noise(2 * MIB, count))
    volume.unmount()
    for pack in sorted(volume.packs(), key=os.path.getsize)[-damaged_packs:]:
        flip_a_bit(volume, pack, -100)
    volume.fsck("-y", "--verify-data", status=4)
    volume.mount()
    for number in range(count):
        assert_holds(volume / str(number), noise(2 * MIB, number))
        (volume / str(number)).unlink()
    run("dedupfs-ctl", "gc", volume.path)
    volume.is_damaged = False
