"""Rot, and a ruined catalog, from first symptom to recovery."""

import json
import re
import time

import pytest

from support.commands import run, wait_until
from support.data import MIB, assert_holds, describe_tree, make_tree, noise


def flip_bit(path, offset):
    with open(path, "r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 1]))


def spare_copies(volume):
    return sorted(volume.store.glob("backup/catalog-*.zst"))


def test_rot_gives_eio_is_found_by_scrub_and_is_healed_by_a_new_copy(sandbox):
    volume = sandbox.volume().mkfs("--parity=none").mount()
    (volume / "old").write_bytes(noise(MIB))
    volume.remount()
    volume.run("dedupfs-ctl", "scrub", volume.path)
    (pack,) = volume.packs()
    flip_bit(pack, MIB // 2)

    with pytest.raises(OSError, match="Input/output error"):
        (volume / "old").read_bytes()
    assert pack.name in volume.log()
    with open(volume / "old", "rb", buffering=0) as file:
        assert file.read(300_000) == noise(MIB)[:300_000]
        file.seek(700_000)
        assert file.read(300_000) == noise(MIB)[700_000:1_000_000]
    report = json.loads(volume.run("dedupfs-ctl", "scrub", "--json", volume.path, status=4).stdout)
    assert [finding["path"] for finding in report["findings"] if "path" in finding] == ["/old"]

    (volume / "new").write_bytes(noise(MIB))
    volume.run("dedupfs-ctl", "scrub", volume.path)
    for _ in volume.before_and_after_remount():
        assert_holds(volume / "old", noise(MIB))
        assert_holds(volume / "new", noise(MIB))


@pytest.mark.parametrize("mend", ["scrub", "fsck"])
@pytest.mark.parametrize("original", ["catalog.db", "format.json"])
def test_damaged_spare_copies_are_found_and_replaced(volume, original, mend):
    (volume / "file").write_bytes(noise(MIB))
    volume.unmount()
    spares = (
        spare_copies(volume) if original == "catalog.db" else [volume.store / "backup" / original]
    )
    for spare in spares:
        flip_bit(spare, 60)
    assert volume.fsck("--verify-data", status=4).stdout.count("spare copy") == len(spares) > 0

    if mend == "fsck":
        volume.fsck("--verify-data", "-y", status=1)
    else:
        volume.mount().run("dedupfs-ctl", "scrub", volume.path, status=4)
        volume.run("dedupfs-ctl", "scrub", volume.path)
        volume.unmount()
    volume.fsck("--verify-data")
    (volume.store / original).unlink()
    assert "fsck.dedupfs -y" in run("dedupfs", volume.store, volume.path, status=1).stderr
    volume.fsck("-y", status=1)
    assert_holds(volume.mount() / "file", noise(MIB))


@pytest.mark.parametrize("ruin", ["gone", "overwritten"])
def test_a_ruined_catalog_is_refused_and_restored_from_the_last_checkpoint(volume, ruin):
    tree = describe_tree(make_tree(volume / "tree"))
    volume.run("dedupfs-ctl", "checkpoint", volume.path)
    assert spare_copies(volume)
    volume.kill()
    catalog = volume.store / "catalog.db"
    if ruin == "gone":
        catalog.unlink()
    else:
        catalog.write_bytes(noise(catalog.stat().st_size))
    (volume.store / "backup/catalog.sum").unlink()

    (line,) = run("dedupfs", volume.store, volume.path, status=1).stderr.splitlines()
    assert "fsck.dedupfs -y" in line
    volume.fsck("-n", "-f", status=4)
    volume.fsck("-a", status=4)
    assert re.search(r"is \d+ seconds? old", volume.fsck("-y", status=1).stdout)
    assert json.loads(volume.fsck("-p", "--json").stdout)["state"] == "clean"
    volume.mount()
    assert describe_tree(volume / "tree") == tree


def test_a_spare_copy_follows_a_change_unasked(volume):
    (volume / "file").write_bytes(noise(1000))
    wait_until(lambda: time.sleep(0.2) or spare_copies(volume), "it is copied")
    volume.kill()
    (volume.store / "catalog.db").unlink()
    volume.fsck("--repair", status=1)
    volume.mount()
    assert_holds(volume / "file", noise(1000))


def test_a_scrub_of_a_fraction_says_how_much_it_checked(sandbox):
    volume = sandbox.volume().mkfs("--parity=none").mount()
    for seed in range(4):
        (volume / str(seed)).write_bytes(noise(MIB, seed))
        volume.remount()
    flip_bit(volume.packs()[0], MIB // 2)
    volume.is_damaged = True
    words = ["dedupfs-ctl", "scrub", volume.path, "--fraction"]
    reports = [json.loads(run(*words, "20%", "--json", status=None).stdout) for _ in range(4)]
    assert sum(report["checked_bytes"] for report in reports) == reports[0]["total_bytes"]
    assert reports[-1]["state"] == "damaged"
    assert "(checked 1.0 MiB of 4.0 MiB)" in run(*words, "0.5%", status=4).stdout
    for typed in ("5", "0%", "101%", "nan%", "5 %", ""):
        assert "as in 5%" in run(*words, typed, status=2).stderr
