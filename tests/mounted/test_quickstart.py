"""packaging/quickstart, on the commands that are already built."""

import os
from pathlib import Path

import pytest

from support import mounts, needs
from support.commands import run

QUICKSTART = Path(__file__).parents[2] / "packaging" / "quickstart"


@pytest.fixture(autouse=True)
def fuse():
    needs.fuse()


@pytest.mark.programs("g++")
def test_without_arguments_it_shows_the_savings_and_cleans_up(sandbox):
    output = run(QUICKSTART, env=os.environ | {"TMPDIR": str(sandbox.path)}).stdout
    assert "times less" in output
    assert ": clean\n" in output
    assert "All files are the same" in output
    assert os.listdir(sandbox.path) == []


def test_with_arguments_it_makes_the_mount_point_and_mounts(sandbox):
    run(QUICKSTART, "my store", "my mount", cwd=sandbox.path)
    assert mounts.at(sandbox / "my mount").source == str(sandbox / "my store")
    run("dedupfs-ctl", "unmount", sandbox / "my mount")


def test_a_refused_mount_leaves_no_mount_point(sandbox):
    (sandbox / "store").write_text("a file")
    assert "not a directory" in run(QUICKSTART, "store", "mount", cwd=sandbox.path, status=1).stderr
    assert os.listdir(sandbox.path) == ["store"]
