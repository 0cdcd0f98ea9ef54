"""Rot on STORE's disk is mended from parity, and never in silence."""

import json
import os
import random
import time

import pytest

from support.commands import run, wait_until
from support.data import KIB, MIB, assert_holds, noise
from support.slowness import delay_pack_reads
from support.syscalls import opened

CONTENT = noise(35 * MIB)


def overwrite(path, offset, content):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(content)


def zero_a_run(pack, generator):
    overwrite(pack, generator.randrange(pack.stat().st_size - 128 * KIB), bytes(128 * KIB))


def garble_four_sectors(pack, generator):
    for number in range(4):
        path = pack.with_suffix(".parity") if number < generator.randrange(4) else pack
        overwrite(path, generator.randrange(path.stat().st_size // 4096) * 4096, noise(4096, number))


def cut_the_tail(pack, _generator):
    os.truncate(pack, pack.stat().st_size - 64 * KIB)


def harm_full_packs(volume, harm, seed):
    full = [pack for pack in volume.packs() if pack.stat().st_size >= 16 * MIB]
    assert len(full) == 2
    for pack in full:
        harm(pack, random.Random(seed))


def scrub(volume, *flags, status=0):
    return json.loads(run("dedupfs-ctl", "scrub", volume.path, "--json", *flags, status=status).stdout)


@pytest.mark.parametrize("harm", [zero_a_run, garble_four_sectors, cut_the_tail])
def test_what_is_promised_is_survived_again_after_a_scrub(volume, harm):
    (volume / "file").write_bytes(CONTENT)
    for seed in range(2):
        volume.unmount()
        harm_full_packs(volume, harm, seed)
        assert_holds(volume.mount("ro") / "file", CONTENT)
        assert scrub(volume, status=4)["damaged_files"] == 0
        report = scrub(volume.remount(""))
        assert report["state"] == "repaired" and report["healed_bytes"] > 0
        volume.unmount()
        volume.fsck("--verify-data")
        volume.mount()


@pytest.mark.root
def test_a_sector_that_the_disk_cannot_read_is_healed_though_the_kernel_has_it_cached(sandbox):
    """The disk's image lies in a second volume, where each damaged chunk makes one sector fail."""
    sectors = ["--cut=fixed", "--avg=4k", "--compression=none", "--no-delta", "--parity=none"]
    below = sandbox.volume().mkfs(*sectors).mount()
    below.is_damaged = True
    disk = sandbox.disk(120 * MIB, image=below / "image")
    volume = sandbox.volume(store=disk.path / "store").mount()
    (volume / "file").write_bytes(CONTENT)

    def break_a_sector(offset):
        volume.unmount()
        run("sync", "--file-system", disk.path)
        below.sync()
        sample = max(volume.packs(), key=os.path.getsize).read_bytes()[offset:][:64]
        for pack in below.store.glob("chunks/*/*"):
            if (at := pack.read_bytes().find(sample)) >= 0:
                overwrite(pack, at, bytes(64))
        with opened(disk.image, os.O_RDONLY) as image:
            os.posix_fadvise(image, 0, 0, os.POSIX_FADV_DONTNEED)

    break_a_sector(12 * MIB)
    assert scrub(volume.mount())["healed_bytes"] == 4096
    break_a_sector(14 * MIB)
    disk.unmount()
    disk.mount()
    assert_holds(volume.mount() / "file", CONTENT)
    assert volume.stat()["healed_bytes"] == 8192


@pytest.mark.root
@pytest.mark.programs("debugfs")
@pytest.mark.parametrize("suffix", ["", ".parity"])
def test_a_file_whose_inode_is_ruined_keeps_no_other_pack_from_healing(sandbox, suffix):
    disk = sandbox.disk(120 * MIB)
    volume = sandbox.volume(store=disk.path / "store")
    volume.is_damaged = True
    packs = []
    for seed in range(2):
        (volume.mount() / str(seed)).write_bytes(noise(5 * MIB, seed))
        volume.unmount()
        packs += set(volume.packs()) - set(packs)
    sound = packs[1].read_bytes()
    overwrite(packs[1], 8192, bytes(4096))
    disk.unmount()
    run("debugfs", "-w", "-R", f"clri {packs[0].relative_to(disk.path)}{suffix}", disk.image)
    disk.mount()
    report = scrub(volume.mount(), status=0 if suffix else 4)
    assert report["damaged_files"] == (0 if suffix else 1)
    assert packs[1].read_bytes() == sound
    volume.unmount()
    volume.fsck("-y", status=0 if suffix else 4)
    (volume.mount() / "0").unlink()
    run("dedupfs-ctl", "gc", volume.path)
    assert_holds(volume / "1", noise(5 * MIB, 1))


def test_a_read_leads_to_healing_that_every_report_shows(volume):
    (volume / "file").write_bytes(noise(MIB))
    volume.unmount()
    (pack,) = volume.packs()
    sound = pack.read_bytes()
    overwrite(pack, 8192, bytes(4096))
    start = int(time.time())
    assert_holds(volume.mount() / "file", noise(MIB))
    wait_until(lambda: "healed 4096 bytes of pack" in volume.log(), "the pack is rewritten")
    assert pack.read_bytes() == sound
    figures = volume.remount().stat()
    assert figures["healed_bytes"] == 4096
    assert start <= figures["last_healed_time_seconds"] <= time.time()
    assert "4.0 KiB of damage has been healed" in run("dedupfs-stat", volume.path).stdout
    assert "dedupfs_healed_bytes{" in run("dedupfs-stat", "--prometheus", volume.path).stdout
    assert "4.0 KiB of damage" in run("dedupfs-ctl", "scrub", "--status", volume.path).stdout


def test_a_scrub_says_what_it_read_and_its_status_outlasts_the_mount(volume):
    (volume / "file").write_bytes(noise(3 * MIB))
    assert scrub(volume, "--status")["last"] is None
    assert "read 3.0 MiB in " in run("dedupfs-ctl", "scrub", volume.path).stdout
    status = scrub(volume.remount(), "--status")
    assert status["running"] is None and status["last"]["problems"] == 0
    assert 3 * MIB < status["last"]["read_bytes"] < 3.1 * MIB


@pytest.mark.programs("strace")
def test_the_status_shows_a_running_scrub(sandbox, volume):
    (volume / "file").write_bytes(noise(MIB))
    strace = delay_pack_reads(sandbox, volume.remount(), "600s")
    scrubbing = sandbox.start("dedupfs-ctl", "scrub", volume.path)
    wait_until(lambda: (scrub(volume, "--status")["running"] or {}).get("total_bytes"), "it runs")
    strace.terminate()
    assert scrubbing.wait() == 0


def test_packs_follow_the_setting_in_the_background(sandbox):
    volume = sandbox.volume().mkfs("--parity", "none").mount()
    (volume / "file").write_bytes(noise(4 * MIB))
    assert volume.remount().stat()["parity_bytes"] == 0
    run("dedupfs-ctl", "set", volume.path, "parity=10")
    wait_until(lambda: volume.stat()["parity_bytes"] > 0.4 * MIB, "the pack has parity")
    assert "parity=10" in run("dedupfs-ctl", "get", volume.path).stdout


def test_a_scrub_that_cannot_renew_parity_says_that_it_is_missing(volume):
    (volume / "file").write_bytes(noise(MIB))
    volume.unmount()
    volume.packs()[0].with_suffix(".parity").unlink()
    assert "missing for 1 pack" in run("dedupfs-ctl", "scrub", volume.mount("ro").path).stdout
    assert scrub(volume.remount(""))["packs_without_parity"] == 0


@pytest.mark.parametrize("value", ["51", "2.5", "-1", "02x"])
def test_a_bad_percentage_is_refused(sandbox, value):
    refusal = run("mkfs.dedupfs", sandbox / "store", f"--parity={value}", status=2)
    assert "parity" in refusal.stderr and not (sandbox / "store").exists()
