"""Real programs, each checked after a remount."""

import os
import stat
import subprocess

import pytest

from support import needs
from support.commands import PATIENCE_SECONDS, run
from support.data import MIB, assert_holds, describe_tree, make_tree, noise, text
from support.users import NOBODY, OWNER, STRANGER


@pytest.mark.programs("rsync", "setfacl")
def test_rsync_finds_nothing_to_do_the_second_time(sandbox, shared_volume):
    source = make_tree(sandbox / "source")
    os.mkfifo(source / "fifo")
    os.mknod(source / "device", stat.S_IFCHR | 0o600, os.makedev(1, 3))
    os.chown(source / "linked", OWNER.uid, OWNER.gid)
    (source / "linked").chmod(0o6755)
    os.setxattr(source / "linked", "user.origin", b"test")
    os.setxattr(source / "a", "trusted.note", b"\0\xff")
    run("setfacl", "-m", f"u:{STRANGER.uid}:rx,d:u:{STRANGER.uid}:rwx", source / "a")
    # rsync takes two times within one second for the same, and would not copy them.
    run("find", source, "-exec", "touch", "-h", "-d", "@1000000000.123456789", "{}", "+")
    rsync = ["rsync", "-aHAX", "--itemize-changes", f"{source}/", shared_volume / "copy"]

    assert run(*rsync).stdout != ""
    shared_volume.remount()
    assert run(*rsync, "--checksum").stdout == ""
    assert describe_tree(shared_volume / "copy") == describe_tree(source)


@pytest.mark.programs("rsync")
def test_rsync_in_place(sandbox, volume):
    old = noise(8 * MIB)
    new = old[:MIB] + b"edited" + old[MIB + 6 : 5 * MIB] + old[5 * MIB + 1234 :] + b"appended"
    (volume / "file").write_bytes(old)
    (sandbox / "file").write_bytes(new)
    inode = (volume / "file").stat().st_ino
    run("rsync", "--inplace", "--no-whole-file", sandbox / "file", volume / "file")
    volume.remount()
    assert_holds(volume / "file", new)
    assert (volume / "file").stat().st_ino == inode


@pytest.mark.programs("git")
def test_git_as_a_user_who_is_not_root(sandbox):
    sandbox.open_fuse_to_all()
    volume = sandbox.volume(user=NOBODY).mount()
    home = sandbox.directory("home", NOBODY)
    (home / ".gitconfig").write_text("[user]\nname = test\nemail = test@example.invalid\n")
    origin, clone = make_tree(home / "origin"), volume / "clone"
    run("chown", "-hR", f"{NOBODY.uid}:{NOBODY.gid}", home)

    def git(directory, *words):
        environment = {"HOME": str(home), "PATH": os.environ["PATH"]}
        return volume.run("git", "-C", directory, *words, env=environment).stdout

    git(origin, "init")
    git(origin, "add", ".")
    git(origin, "commit", "-m", "Add files")
    git(volume.path, "clone", origin, clone)
    git(clone, "mv", "a", "b")
    git(clone, "commit", "-m", "Move a directory")
    git(clone, "gc", "--aggressive", "--prune=now")
    git(volume.path, "clone", clone, volume / "hard-linked")
    volume.remount()
    for repository in (clone, volume / "hard-linked"):
        assert git(repository, "fsck", "--full", "--strict") == ""
        assert git(repository, "status", "--porcelain") == ""
        assert git(repository, "rev-parse", "HEAD~") == git(origin, "rev-parse", "HEAD")


@pytest.mark.concurrent
@pytest.mark.programs("sqlite3")
def test_sqlite_in_wal_mode_with_two_writers(sandbox, volume):
    database = volume / "test.db"
    schema = "PRAGMA journal_mode = WAL; CREATE TABLE notes(writer, number, body)"
    assert run("sqlite3", database, schema).stdout == "wal\n"

    def start_writer(writer):
        # Each row's number comes from the rows before it, so a stale read leaves a duplicate.
        insert = f"INSERT INTO notes SELECT {writer}, count(*), printf('%3000d', 0) FROM notes;"
        settings = [f".timeout {1000 * PATIENCE_SECONDS}", "PRAGMA wal_autocheckpoint = 50"]
        return sandbox.start(
            "sqlite3", "-bail", database, *settings, *[insert] * 200, stdout=subprocess.DEVNULL
        )

    writers = [start_writer(1), start_writer(2)]
    assert [writer.wait(PATIENCE_SECONDS) for writer in writers] == [0, 0]
    volume.remount()
    query = "PRAGMA integrity_check; SELECT count(DISTINCT number), sum(writer) FROM notes"
    assert run("sqlite3", database, query).stdout == "ok\n400|600\n"


@pytest.mark.concurrent
@pytest.mark.programs("fio")
@pytest.mark.parametrize(
    "engine", ["--ioengine=psync", "--ioengine=mmap", "--ioengine=libaio --direct=1 --iodepth=8"]
)
def test_fio_verifies_random_writes_of_mixed_sizes(sandbox, volume, engine):
    job = f"--name=job --numjobs=2 --size=8m --rw=randwrite --bsrange=512-256k {engine}".split()
    fio = ["fio", *job, f"--directory={volume.path}", "--randseed=1", "--verify=crc32c"]
    run(*fio, "--verify_backlog=32", cwd=sandbox.path)
    volume.remount()
    assert "READ:" in run(*fio, "--verify_only", cwd=sandbox.path).stdout


def test_overlayfs_with_its_upper_directory_on_the_mount(sandbox, shared_volume):
    needs.kernel_filesystem("overlay")
    lower, merged = make_tree(sandbox / "lower"), sandbox.directory("merged")
    upper, work = shared_volume / "upper", shared_volume / "work"
    upper.mkdir()
    work.mkdir()
    options = f"lowerdir={lower},upperdir={upper},workdir={work}"

    sandbox.mount(merged, "-t", "overlay", "-o", options, "overlay")
    with open(merged / "linked", "ab") as file:
        file.write(b"copied up")
    (merged / "dangling").unlink()
    (merged / "symlink").rename(merged / "renamed")
    run("rm", "-r", merged / "a")
    (merged / "a").mkdir()
    (merged / "a" / "new").write_bytes(text(MIB))
    before = describe_tree(merged)
    run("umount", merged)

    shared_volume.remount()
    sandbox.mount(merged, "-t", "overlay", "-o", options, "overlay")
    assert describe_tree(merged) == before
    assert os.listdir(merged / "a") == ["new"]
    assert (upper / "dangling").is_char_device() and (upper / "symlink").is_char_device()


@pytest.mark.concurrent
@pytest.mark.programs("e2fsck", "fstrim")
def test_an_ext4_image_on_the_mount(sandbox, volume):
    source = make_tree(sandbox / "source")
    guest = sandbox.disk(48 * MIB, image=volume / "ext4.img")
    run("cp", "-a", source, guest.path / "copy")
    (sandbox / "filler").write_bytes(noise(48 * MIB))
    assert "No space left" in run("cp", sandbox / "filler", guest.path, status=1).stderr
    run("sync", "--file-system", guest.path)
    filled_blocks = guest.image.stat().st_blocks
    os.truncate(guest.path / "filler", 8 * MIB)
    run("sync", "--file-system", guest.path)
    run("fstrim", guest.path)
    guest.unmount()

    volume.remount()
    assert guest.image.stat().st_blocks < filled_blocks / 2
    run("e2fsck", "-f", "-n", guest.image)
    guest.mount()
    assert describe_tree(guest.path / "copy") == describe_tree(source)
    run("cmp", "--bytes", 8 * MIB, sandbox / "filler", guest.path / "filler")
