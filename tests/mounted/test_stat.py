"""The savings, and how dedupfs-stat reports them."""

import json
import os
import random

import pytest

from support.commands import run
from support.data import MIB, assert_holds, noise, text

CAUSES = ["holes", "duplicates", "deltas", "compression"]


@pytest.fixture
def filled(volume):
    """Saves 1 MiB by holes, 2 MiB by duplicates and part of 1 MiB by compression."""
    (volume / "zeros").write_bytes(bytes(MIB))
    (volume / "noise").write_bytes(noise(2 * MIB))
    (volume / "directory").mkdir()
    (volume / "directory" / "same noise").write_bytes(noise(2 * MIB))
    (volume / "text").write_bytes(text(MIB))
    return volume


def disk_usage(directory):
    return int(run("du", "--summarize", "--block-size=1", directory).stdout.split()[0])


def test_an_empty_volume(volume):
    figures = volume.stat()
    names = ["files", "chunks", "logical_bytes", "unique_bytes", "stored_bytes"]
    assert [figures[name] for name in names] == [0] * len(names)
    assert "0 files" in run("dedupfs-stat", volume.path).stdout


def test_the_figures_of_a_live_mount(filled):
    figures = filled.stat()
    assert figures["files"] == 4
    assert figures["logical_bytes"] == 6 * MIB
    assert figures["unique_bytes"] == 3 * MIB
    assert 24 <= figures["chunks"] <= 98
    assert 2 * MIB < figures["stored_bytes"] < 2.5 * MIB < figures["unique_bytes"]
    assert figures["disk_bytes"] > figures["stored_bytes"]


def test_the_saving_is_split_by_cause(filled):
    figures = filled.stat()
    saved = {cause: figures[f"saved_by_{cause}_bytes"] for cause in CAUSES}
    assert (saved["holes"], saved["duplicates"]) == (MIB, 2 * MIB)
    assert saved["deltas"] == 0
    filled.unmount()
    # Noise does not shrink, and a table of contents takes far less than this margin.
    in_packs = sum(pack.stat().st_size for pack in filled.packs())
    assert saved["compression"] == pytest.approx(3 * MIB - in_packs, abs=10_000)
    assert saved["compression"] > MIB / 2


def test_an_unmounted_store_gives_the_same_figures(filled):
    live = filled.stat()
    filled.unmount()
    unmounted = filled.stat()
    for name in ["files", "chunks", "logical_bytes", "unique_bytes", "stored_bytes"]:
        assert unmounted[name] == live[name], name
    assert unmounted["disk_bytes"] == pytest.approx(disk_usage(filled.store), rel=0.05)


def test_the_store_of_a_live_mount_can_be_asked(filled):
    assert json.loads(run("dedupfs-stat", "--json", filled.store).stdout)["files"] == 4


def test_the_report_for_people_is_short_and_plain(filled):
    report = run("dedupfs-stat", filled.path).stdout
    lines = report.splitlines()
    assert "6.0 MiB in 4 files" in lines[0]
    assert "2.0 MiB" in next(line for line in lines if "duplicates" in line)
    assert all(cause in report for cause in CAUSES)
    assert len(lines) <= 16 and max(map(len, lines)) <= 80
    assert "\x1b" not in report


def shares_in(report):
    return [int(line.split()[-1].rstrip("%")) for line in report.splitlines() if "%" in line]


def test_a_tiny_file_that_costs_more_than_its_size_saves_nothing(volume):
    (volume / "file").write_text("abc")
    report = run("dedupfs-stat", volume.path).stdout
    assert shares_in(report) == [0, 0, 0, 0, 100]
    assert "-" not in report and "times less" not in report


def test_snapshots_are_shown_apart_and_are_no_saving(filled):
    before = run("dedupfs-stat", filled.path).stdout
    for _ in range(15):
        filled.run("dedupfs-ctl", "snapshot", "create", filled.path)
    report = run("dedupfs-stat", filled.path).stdout
    first, second = report.splitlines()[:2]
    figures = filled.stat()
    assert first.startswith("6.0 MiB in 4 files takes ")
    assert first.endswith(f": {6 * MIB / figures['disk_bytes']:.1f} times less")
    assert "15 snapshots" in second and "90.0 MiB" in second
    assert shares_in(report) == shares_in(before)
    assert (figures["hole_bytes"], figures["saved_by_holes_bytes"]) == (MIB, 16 * MIB)
    assert figures["saved_by_duplicates_bytes"] == (16 * 5 - 3) * MIB


def test_a_report_that_cannot_be_written_is_a_failure(volume):
    with open("/dev/full", "w") as full:
        assert "No space" in run("dedupfs-stat", volume.path, stdout=full, status=1).stderr


def test_a_shifted_copy_adds_almost_nothing(volume):
    original = noise(24 * MIB)
    middle = len(original) // 2
    shifted = noise(100, 1) + original[:middle] + noise(100, 2) + original[middle:]
    (volume / "original").write_bytes(original)
    volume.unmount()
    before = disk_usage(volume.store)

    volume.mount()
    (volume / "shifted").write_bytes(shifted)
    volume.unmount()
    assert disk_usage(volume.store) - before < 2_000_000
    volume.mount()
    assert_holds(volume / "original", original)
    assert_holds(volume / "shifted", shifted)


def test_appends_with_fsyncs_between_make_the_same_chunks(volume):
    content = noise(2 * MIB)
    generator = random.Random(3)
    with open(volume / "appended", "ab", buffering=0) as file:
        while (done := file.tell()) < len(content):
            file.write(content[done : done + generator.randrange(1, 90_000)])
            os.fsync(file.fileno())
    before = volume.remount().stat()
    (volume / "at once").write_bytes(content)
    after = volume.remount().stat()
    assert (after["chunks"], after["unique_bytes"]) == (before["chunks"], len(content))
