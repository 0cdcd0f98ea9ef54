"""Deltas, and space that comes back, as the commands show them."""

import re
import time

import pytest

from support.commands import wait_until
from support.data import MIB, assert_holds, noise, text


def pack_bytes(volume):
    try:
        return sum(path.stat().st_size for path in volume.store.glob("chunks/*/*") if not path.suffix)
    except FileNotFoundError:
        return pack_bytes(volume)


def edited(content):
    changed = bytearray(content)
    changed[::5000] = bytes(len(changed[::5000]))
    return bytes(changed)


def fill_and_delete_half(volume):
    for number in range(24):
        (volume / str(number)).write_bytes(noise(MIB, number))
    volume.remount()
    for number in range(0, 24, 2):
        (volume / str(number)).unlink()


def assert_survivors(volume):
    for number in range(1, 24, 2):
        assert_holds(volume / str(number), noise(MIB, number))


@pytest.mark.parametrize("deltas", [True, False])
def test_savings_are_split_by_cause(sandbox, deltas):
    volume = sandbox.volume().mkfs(*([] if deltas else ["--no-delta"])).mount()
    (volume / "noise").write_bytes(noise(4 * MIB))
    volume.remount()
    (volume / "duplicate").write_bytes(noise(4 * MIB))
    (volume / "similar").write_bytes(edited(noise(4 * MIB)))
    (volume / "text").write_bytes(text(2 * MIB))
    (volume / "zeros").write_bytes(bytes(MIB))
    figures = volume.stat()
    causes = ["holes", "duplicates", "deltas", "compression"]
    saved = {cause: figures[f"saved_by_{cause}_bytes"] for cause in causes}
    assert (saved["holes"], saved["duplicates"]) == (MIB, 4 * MIB)
    assert saved["deltas"] > 3.5 * MIB if deltas else saved["deltas"] == 0
    assert MIB < saved["compression"] < 2 * MIB
    assert sum(saved.values()) + figures["stored_bytes"] == figures["logical_bytes"]


@pytest.mark.parametrize("mounted", [True, False])
def test_gc_frees_what_its_dry_run_says(volume, mounted):
    fill_and_delete_half(volume)
    if not mounted:
        volume.unmount()
    path = volume.path if mounted else volume.store
    said = [volume.run("dedupfs-ctl", "gc", *flags, path).stdout for flags in (["--dry-run"], [])]
    assert re.fullmatch(r"Would free [\d.]+ \w+\.\n", said[0])
    if not mounted:
        assert [round(float(line.split()[-2])) for line in said] == [12, 12]
    assert pack_bytes(volume) < 12.1 * MIB
    assert volume.stat()["reclaimable_bytes"] == 0
    assert_survivors(volume if mounted else volume.mount())


@pytest.mark.concurrent
def test_an_idle_mount_gets_its_space_back_unasked_even_after_a_crash(volume):
    fill_and_delete_half(volume)
    volume.sync()
    volume.kill()
    volume.mount()
    wait_until(lambda: time.sleep(0.2) or pack_bytes(volume) < 13 * MIB, "the space is back")
    assert_survivors(volume)


def test_deleting_everything_leaves_next_to_nothing(volume):
    for number in range(3000):
        (volume / str(number)).write_bytes(noise(3000, number))
    volume.remount()
    for number in range(3000):
        (volume / str(number)).unlink()
    volume.remount()
    volume.run("dedupfs-ctl", "gc", volume.path)
    volume.unmount()
    figures = volume.stat()
    assert volume.packs() == []
    assert figures["disk_bytes"] - figures["backup_bytes"] < 1.3 * MIB


def test_gc_on_a_store_that_is_kept_on_another_volume(sandbox, volume):
    inner = sandbox.volume().mount()
    (inner / "file").write_bytes(noise(MIB))
    inner.remount()
    (inner / "file").unlink()
    inner.unmount()
    volume.run("cp", "-a", inner.store, volume / "store")
    assert list(volume.path.glob("store/chunks/??/*")) != []
    volume.run("dedupfs-ctl", "gc", volume / "store")
    assert list(volume.path.glob("store/chunks/??/*")) == []
