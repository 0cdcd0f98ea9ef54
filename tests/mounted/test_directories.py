"""Listings, and directories that change while they are listed."""

import itertools
import os

import pytest

from support.daemon import bytes_read_by, bytes_read_by_threads_of
from support.syscalls import listed_inodes, opened


def fill(directory, count):
    """Names of mixed lengths, so that a listing's replies end in different places."""
    names = [f"{number}-{'x' * (number % 90)}" for number in range(count)]
    for name in names:
        os.mknod(directory / name)
    return names


def test_a_listing_has_the_types_and_inode_numbers(volume):
    (volume / "top" / "directory").mkdir(parents=True)
    (volume / "top" / "file").touch()
    (volume / "top" / "link").symlink_to("file")
    for _ in volume.before_and_after_remount():
        with os.scandir(volume / "top") as entries:
            kinds = {entry.name: (entry.is_dir(), entry.is_symlink()) for entry in entries}
        assert kinds == {"directory": (True, False), "file": (False, False), "link": (False, True)}
        assert listed_inodes(volume / "top") == {
            name: os.lstat(f"{volume.path}/top/{name}").st_ino for name in [".", "..", *kinds]
        }


def test_a_listing_follows_every_change(volume):
    assert os.listdir(volume.path) == []
    (volume / "a").touch()
    assert os.listdir(volume.path) == ["a"]
    (volume / "a").rename(volume / "b")
    assert os.listdir(volume.path) == ["b"]
    (volume / "b").unlink()
    assert os.listdir(volume.path) == []


@pytest.mark.parametrize("cached", [False, True], ids=["cold", "cached"])
def test_deleting_while_listing_skips_nothing(volume, cached):
    names = fill(volume.path, 2000)
    volume.remount()
    if cached:
        os.listdir(volume.path)
    seen = []
    for entry in os.scandir(volume.path):
        seen.append(entry.name)
        os.unlink(entry.path)
    assert sorted(seen) == sorted(names)
    assert os.listdir(volume.path) == []


def test_entries_that_stay_are_listed_once_whatever_comes_and_goes(volume):
    names = fill(volume.path, 2000)
    staying, leaving = names[::2], names[1::2]
    seen = []
    for entry in os.scandir(volume.path):
        seen.append(entry.name)
        if leaving:
            os.mknod(volume / f"new {len(leaving)}")
            (volume / leaving.pop(len(leaving) // 2)).unlink()
    assert len(seen) == len(set(seen))
    assert set(staying) <= set(seen)


def add_beside(path):
    os.mknod(f"{path}+")


def rename_there_and_back(path):
    away = path.parent.with_name("away")
    path.rename(away)
    away.rename(path)


@pytest.mark.parametrize("others_list", [False, True], ids=["alone", "among others"])
@pytest.mark.parametrize(
    "change", [lambda path: path.rename(f"{path}+"), add_beside, rename_there_and_back]
)
def test_a_listing_ends_although_each_entry_that_it_meets_brings_another(
    volume, change, others_list
):
    top = volume / "top"
    top.mkdir()
    names = fill(top, 600)
    seen = []
    for entry in itertools.islice(os.scandir(top), 2 * len(names)):
        seen.append(entry.name)
        change(top / entry.name)
        if others_list and len(seen) % 100 == 0:
            os.listdir(top)
    assert sorted(seen) == sorted(names)


def test_a_listing_is_not_cut_short_by_one_that_began_before_it(volume):
    names = fill(volume.path, 2000)
    with os.scandir(volume.path) as earlier:
        next(earlier)
        (volume / "new").touch()
        with os.scandir(volume.path) as later:
            seen = [next(later).name]
            list(earlier)
            seen += [entry.name for entry in later]
    assert sorted(seen) == sorted([*names, "new"])
    assert sorted(os.listdir(volume.path)) == sorted(seen)


def test_rewinding_shows_what_has_been_added(volume):
    with opened(volume.path, os.O_RDONLY | os.O_DIRECTORY) as fd:
        for count in range(3):
            assert len(os.listdir(fd)) == count
            (volume / str(count)).touch()


def test_a_large_directory_is_not_read_whole_to_find_or_count_its_files(sandbox, volume):
    def reading_of_stat(volume):
        before = bytes_read_by("self")
        volume.stat()
        return bytes_read_by("self") - before

    names = fill(volume.path, 20_000)
    volume.unmount()
    a_little = (volume.store / "catalog.db").stat().st_size / 20
    assert reading_of_stat(volume) - reading_of_stat(sandbox.volume().mkfs()) < a_little

    volume.mount()
    before = bytes_read_by_threads_of(volume.daemon.pid)
    assert (volume / names[12_345]).exists() and not (volume / "missing").exists()
    assert volume.stat()["files"] == len(names)
    assert bytes_read_by_threads_of(volume.daemon.pid) - before < a_little
    assert sorted(os.listdir(volume.path)) == sorted(names)


@pytest.mark.parametrize("name", ["directory", "."])
def test_a_seek_does_not_bring_back_an_abandoned_listing(volume, name):
    directory = volume / name
    directory.mkdir(exist_ok=True)
    for letter in "abcd":
        os.mknod(directory / letter)
    with os.scandir(directory) as abandoned:
        next(abandoned)
    (directory / "b").rename(directory / "B")
    (directory / "c").unlink()
    os.mknod(directory / "e")
    with opened(directory, os.O_RDONLY | os.O_DIRECTORY) as fd:
        assert sorted(os.listdir(fd)) == ["B", "a", "d", "e"]
        os.lseek(fd, 1, os.SEEK_SET)
        assert sorted(os.listdir(fd)) == ["B", "a", "d", "e"]
