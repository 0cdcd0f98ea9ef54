"""Where the space goes: dedupfs-stat on paths, and on ordinary directories."""

import json
import os
import pty
import re
import shutil

import pytest

from support.commands import run
from support.data import MIB, make_tree, noise
from support.users import STRANGER

AWKWARD = os.fsdecode(b'"quoted"\n\x1b]0;title\x07\x9b\xff\\')


def figures(*arguments, **options):
    return json.loads(run("dedupfs-stat", "--json", *arguments, **options).stdout)


@pytest.fixture
def filled(volume):
    for name, seeds in {"a": [1, 2], "b": [2, 3, 4]}.items():
        (volume / name).mkdir()
        for seed in seeds:
            (volume / name / str(seed)).write_bytes(noise(MIB, seed))
    return volume


def in_mib(usage):
    return [round(usage[f"{key}_bytes"] / MIB) for key in ("logical", "exclusive", "shared")]


def test_paths_are_taken_together_and_deleting_frees_what_was_said(filled):
    assert in_mib(figures(filled / "a")) == [2, 1, 1]
    assert in_mib(figures(filled / "a", filled / "b" / "2", filled / "a" / "1")) == [3, 2, 0]
    predicted = figures(filled / "b")["exclusive_bytes"]
    before = filled.stat()["stored_bytes"]
    shutil.rmtree(filled / "b")
    filled.remount()
    filled.run("dedupfs-ctl", "gc", filled.path)
    assert before - filled.stat()["stored_bytes"] == predicted


def test_depth_and_top(filled):
    def paths(*flags):
        return [entry["path"] for entry in figures(*flags, ".", cwd=filled.path)["entries"]]

    assert paths("--depth", 1) == ["./b", "./a"]
    assert len(paths("--depth", 2)) == 7
    assert paths("--top", 1) == ["./b"]
    report = run("dedupfs-stat", "--depth", 1, ".", cwd=filled.path).stdout
    assert re.search(r"3\.0 MiB +2\.0 MiB +1\.0 MiB +#{13}-{7} +\./b\n", report)


def test_histograms_count_every_chunk(filled):
    report = figures("--histogram", filled.path)
    for buckets in report["histograms"].values():
        assert sum(bucket["chunks"] for bucket in buckets) == report["chunks"]
    assert [bucket["from"] for bucket in report["histograms"]["references"]] == [1, 2]
    assert "Chunks by size" in run("dedupfs-stat", "--histogram", filled.path).stdout


def test_prometheus(sandbox):
    volume = sandbox.volume(sandbox / 'a "store"').mount()
    (volume / "file").write_bytes(b"12345")
    lines = run("dedupfs-stat", "--prometheus", volume.path).stdout.splitlines()
    assert f'dedupfs_logical_bytes{{store="{sandbox.path}/a \\"store\\""}} 5' in lines
    for line in lines:
        assert re.fullmatch(r'# (HELP \w+ .+|TYPE \w+ gauge)|\w+\{store=".*"\} -?\d+', line)


def test_prometheus_tells_paths_from_the_whole_volume(volume):
    (volume / "a").write_bytes(b"12345")
    (volume / "b").write_bytes(b"67")
    lines = run("dedupfs-stat", "--prometheus", "a", "b", cwd=volume.path).stdout.splitlines()
    labels = f'store="{volume.store}",path="{volume / "a"}:{volume / "b"}"'
    assert f"dedupfs_logical_bytes{{{labels}}} 7" in lines


def test_prometheus_for_a_volume_in_a_bucket(bucket):
    volume = bucket.make()
    lines = run("dedupfs-stat", "--prometheus", volume.path).stdout.splitlines()
    assert f'dedupfs_remote_is_encrypted{{store="{volume.store}"}} 1' in lines


@pytest.mark.parametrize("no_colour", ["", "1"])
def test_colour_is_for_a_terminal_whose_user_wants_it(filled, no_colour):
    assert "\x1b" not in run("dedupfs-stat", filled.path).stdout
    ours, theirs = pty.openpty()
    try:
        environment = os.environ | {"TERM": "xterm", "NO_COLOR": no_colour}
        run("dedupfs-stat", filled.path, stdout=theirs, env=environment)
        assert (b"\x1b[" in os.read(ours, 4096)) == (not no_colour)
    finally:
        os.close(ours)
        os.close(theirs)


def test_awkward_names_give_valid_json_and_cannot_drive_the_terminal(sandbox):
    volume = sandbox.volume().mkfs("--parity=none").mount()
    (volume / AWKWARD).write_bytes(noise(1000))
    outputs = [volume.run("dedupfs-ctl", "snapshot", "create", volume.path, AWKWARD).stdout]
    assert os.listdir(volume / ".snapshots") == [AWKWARD]
    volume.remount()
    volume.packs()[0].unlink()
    volume.is_damaged = True

    def collect(*words, status=0):
        outputs.append(run(*words, status=status).stdout)
        outputs.append(run(*words, "--json", status=status).stdout)
        json.loads(outputs[-1])

    collect("dedupfs-stat", "--top", 5, volume.path)
    collect("dedupfs-ctl", "snapshot", "list", volume.path)
    collect("dedupfs-ctl", "scrub", volume.path, status=4)
    outputs.append(run("dedupfs-stat", volume / AWKWARD / "below", status=1).stderr)
    volume.unmount()
    collect("fsck.dedupfs", volume.store, status=4)
    for output in outputs:
        assert "quoted" in output and "title" in output
        assert all(line.isprintable() for line in output.split("\n"))


@pytest.mark.parametrize("options", [[], ["--avg", "8k", "--compression", "none", "--no-delta"]])
def test_the_estimate_is_near_the_real_store(sandbox, options):
    source = sandbox.directory("source")
    for number in range(4):
        make_tree(source / str(number), number % 3, files=100)
    estimate = figures("--estimate", *options, source)
    volume = sandbox.volume().mkfs(*options).mount()
    run("cp", "-a", source, volume.path)
    volume.unmount()
    real = volume.stat()
    assert estimate["disk_bytes"] == pytest.approx(real["disk_bytes"], rel=0.03)
    for key in ("files", "logical_bytes", "unique_bytes"):
        assert estimate[key] == real[key]


def test_so_it_is_where_the_catalog_is_most_of_it(sandbox):
    source, volume = sandbox.directory("source"), sandbox.volume().mount()
    for number in range(5000):
        (source / f"file-{number}").write_bytes(noise(20, number))
    run("cp", "-a", source, volume.path)
    volume.unmount()
    spare_bytes = figures("--estimate", source)["backup_bytes"]
    assert spare_bytes == pytest.approx(volume.stat()["backup_bytes"], rel=0.3)


def test_the_estimate_reports_what_it_cannot_read_and_goes_on(sandbox):
    sandbox.open_fuse_to_all()
    source = sandbox.directory("source")
    (source / "closed").mkdir(0o700)
    (source / "secret").touch(0o600)
    (source / "open").write_bytes(noise(MIB))
    os.mkfifo(source / "pipe")
    result = run("dedupfs-stat", "--estimate", "--json", source, user=STRANGER)
    assert "closed" in result.stderr and "secret" in result.stderr
    estimate = json.loads(result.stdout)
    assert (estimate["unreadable_files"], estimate["unique_bytes"]) == (2, MIB)
