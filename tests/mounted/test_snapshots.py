"""Snapshots and clones, as users and their programs meet them."""

import errno
import json
import os
import re
import shutil

import pytest

from support.commands import run
from support.data import MIB, assert_holds, describe_tree, make_tree, noise
from support.users import OWNER, STRANGER


def snapshot(volume, verb, *arguments, **options):
    return volume.run("dedupfs-ctl", "snapshot", verb, volume.path, *arguments, **options)


def listed(volume):
    return json.loads(snapshot(volume, "list", "--json").stdout)["snapshots"]


def test_a_snapshot_stays_as_it_was_and_a_clone_restores_it(volume):
    tree = make_tree(volume / "tree")
    os.setxattr(tree / "linked", "user.colour", b"blue")
    before = describe_tree(tree)
    assert not (volume / ".snapshots" / "then").exists()
    snapshot(volume, "create", "then")
    shutil.rmtree(tree)
    volume.run("dedupfs-ctl", "gc", volume.path)
    stored = volume.stat()["stored_bytes"]

    assert not tree.exists() and os.listdir(volume.path) == []
    volume.run("dedupfs-ctl", "clone", ".snapshots/then/tree", "tree", cwd=volume.path)
    assert os.listdir(volume.path) == ["tree"]
    for _ in volume.before_and_after_remount():
        assert describe_tree(volume / ".snapshots" / "then" / "tree") == before
        assert describe_tree(tree) == before
    assert volume.stat()["stored_bytes"] == stored


@pytest.mark.programs("rsync")
def test_tools_pass_the_folder_by(sandbox, volume):
    (volume / "file").write_bytes(noise(MIB))
    snapshot(volume, "create", "s")
    assert int(run("du", "-sb", volume.path).stdout.split()[0]) < 1.1 * MIB
    run("rsync", "-a", "--delete", f"{sandbox.directory('empty')}/", volume.path)
    run("find", volume.path, "-mindepth", 1, "-delete")
    assert os.listdir(volume.path) == []
    assert_holds(volume / ".snapshots/s/file", noise(MIB))


def test_diff_and_cp_tell_it_from_the_live_file(volume):
    live, old = volume / "file", volume / ".snapshots/s/file"
    live.write_bytes(b"old\n")
    snapshot(volume, "create", "s")
    live.write_bytes(b"new\n")
    os.utime(live, ns=(old.stat().st_atime_ns, old.stat().st_mtime_ns))
    run("diff", old, live, status=1)
    run("cp", old, live)
    assert live.read_bytes() == b"old\n"


def test_changes_get_erofs(volume):
    (volume / "file").touch()
    snapshot(volume, "create", "s")
    top = volume / ".snapshots" / "s"
    for change in (
        lambda: (top / "file").write_bytes(b"x"),
        lambda: (top / "file").unlink(),
        lambda: (top / "file").chmod(0o600),
        lambda: os.setxattr(top / "file", "user.x", b""),
        lambda: (top / "new").mkdir(),
        lambda: top.rename(top.with_name("t")),
        top.rmdir,
        top.parent.rmdir,
    ):
        with pytest.raises(OSError) as raised:
            change()
        assert raised.value.errno == errno.EROFS


def test_list_says_when_and_what_deleting_would_free(volume):
    (volume / "file").write_bytes(noise(MIB))
    name = snapshot(volume, "create").stdout.strip()
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d{6}Z", name)
    assert os.listdir(volume / ".snapshots") == [name]
    assert listed(volume)[0]["exclusive_bytes"] == 0
    (volume / "file").unlink()
    volume.remount()
    (entry,) = listed(volume)
    assert entry["taken"][:13] == name[:13]
    assert entry["exclusive_bytes"] == volume.stat()["stored_bytes"] > MIB
    assert "1.0 MiB  " + name in snapshot(volume, "list").stdout

    assert (volume / ".snapshots" / name / "file").exists()
    snapshot(volume, "delete", name)
    assert os.listdir(volume / ".snapshots") == []
    assert not (volume / ".snapshots" / name).exists()
    volume.run("dedupfs-ctl", "gc", volume.path)
    assert volume.packs() == []


def test_prune(volume):
    for name in "abcd":
        snapshot(volume, "create", name)
    assert "would keep no snapshot" in snapshot(volume, "prune", status=2).stderr
    dry_run = snapshot(volume, "prune", "--keep-last", 2, "--dry-run")
    assert dry_run.stdout == "would delete a\nwould delete b\n"
    assert len(listed(volume)) == 4
    snapshot(volume, "prune", "--keep-last", 3, "--keep-daily", 1, "--keep-weekly", 1)
    assert [entry["name"] for entry in listed(volume)] == ["b", "c", "d"]


def test_a_count_with_a_leading_zero_is_not_octal(volume):
    for name in range(11):
        snapshot(volume, "create", name)
    assert snapshot(volume, "prune", "--keep-last", "010").stdout == "deleted 0\n"


def test_mistakes_are_named(sandbox, volume):
    (volume / "file").touch()
    (volume / "directory").mkdir()
    snapshot(volume, "create", "s")
    other = sandbox.volume().mount()
    for words, cause in (
        (["snapshot", "create", volume.path, "s"], "already"),
        (["snapshot", "create", volume.path, "a/b"], "slash"),
        (["snapshot", "delete", volume.path, "t"], "no snapshot named 't'"),
        (["snapshot", "list", sandbox.path], "not a dedupfs mount point"),
        (["snapshot", "create", volume / "directory"], "not a dedupfs mount point"),
        (["snapshot", "prune", volume / "file", "--keep-last", 1], "not a dedupfs mount point"),
        (["scrub", volume / "directory"], "not a dedupfs mount point"),
        (["checkpoint", volume / "directory"], "not a dedupfs mount point"),
        (["gc", volume / "directory"], "not a dedupfs mount point"),
        (["clone", volume / "file", f"{volume.path}/copy/"], "ends in a slash"),
        (["clone", volume / "file", volume / "file"], "already exists"),
        (["clone", volume / "missing", volume / "copy"], "No such file"),
        (["clone", volume / "file", other / "copy"], "different volumes"),
        (["clone", volume / "file", volume / ".snapshots/s/copy"], "Read-only"),
    ):
        (line,) = run("dedupfs-ctl", *words, status=1).stderr.splitlines()
        assert cause in line


def test_other_users_keep_their_permissions_and_get_no_control(sandbox):
    sandbox.open_fuse_to_all()
    volume = sandbox.volume(options="allow_other").mount()
    volume.path.chmod(0o777)
    (volume / "secret").write_bytes(b"secret")
    (volume / "secret").chmod(0o600)
    os.chown(volume / "secret", OWNER.uid, OWNER.gid)
    snapshot(volume, "create", "s")
    assert run("cat", volume / ".snapshots/s/secret", user=OWNER).stdout == "secret"
    run("cat", volume / ".snapshots/s/secret", user=STRANGER, status=1)

    for words in (
        ["dedupfs-ctl", "snapshot", "create", volume.path],
        ["dedupfs-ctl", "snapshot", "list", volume.path],
        ["dedupfs-ctl", "snapshot", "delete", volume.path, "s"],
        ["dedupfs-ctl", "clone", volume / "secret", volume / "mine"],
        ["dedupfs-ctl", "gc", volume.path],
        ["dedupfs-ctl", "scrub", volume.path],
        ["dedupfs-ctl", "checkpoint", volume.path],
        ["dedupfs-ctl", "unmount", volume.path],
        ["dedupfs-stat", volume.path],
        ["dedupfs-stat", volume / "secret"],
    ):
        refusal = run(*words, user=STRANGER, status=1)
        assert refusal.stdout == "" and "only root and the owner" in refusal.stderr
    assert os.listdir(volume.path) == ["secret"] and len(listed(volume)) == 1
