"""dedupfs-ctl import, held against GNU tar."""

import errno
import fcntl
import os
import signal
import socket
import subprocess
import tarfile
import time

import pytest

from support.archives import (
    KEEPING_ALL,
    archive_of,
    describe_fully,
    extracted,
    make_rich_tree,
    member,
)
from support.commands import run, wait_until
from support.data import KIB, MIB, assert_holds, describe_tree, make_tree, noise
from support.syscalls import fails_with
from support.users import NOBODY


def assert_import_fails(volume, source, *sayings):
    before = volume.stat()["files"], os.listdir(volume.path)
    refusal = volume.run("dedupfs-ctl", "import", source, volume / "new", status=1).stderr
    assert all(saying in refusal for saying in sayings), refusal
    assert (volume.stat()["files"], os.listdir(volume.path)) == before


@pytest.mark.root
@pytest.mark.programs("setfacl")
def test_a_directory_arrives_as_it_is_and_is_durable(sandbox, volume):
    source = make_rich_tree(sandbox / "source")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(source / "socket"))
    assert not (volume / "new").exists()
    assert run("dedupfs-ctl", "import", source, f"{volume.path}/new/").stderr == ""
    assert volume.path.stat().st_nlink == 3 and (volume / "new").exists()
    volume.kill()
    run("umount", volume.path)
    volume.mount()
    assert describe_fully(volume / "new") == describe_fully(source)


@pytest.mark.root
@pytest.mark.programs("setfacl", "zstd")
@pytest.mark.parametrize(
    "maker",
    [
        ["tar", *KEEPING_ALL],
        ["tar", "--acls", "--format=posix", "--sparse-version=0.1"],
        ["tar", "--format=gnu", "--sparse", "--gzip"],
        ["tar", "--xattrs", "--xattrs-include=*", "--sparse", "--zstd"],
    ],
    ids=["pax", "acls", "gnu", "xattrs"],
)
def test_an_archive_gives_what_gnu_tar_makes_of_it(sandbox, volume, maker):
    source = make_rich_tree(sandbox / "source")
    archive = sandbox / "archive"
    run(*maker, "-C", source, "-cf", archive, ".")
    with open(archive, "rb") as stream:
        assert run("dedupfs-ctl", "import", "-", volume / "new", stdin=stream).stderr == ""
    by_tar = extracted(archive, sandbox / "by-tar", *([] if "--acls" in maker else ["--no-acls"]))
    assert describe_fully(volume / "new") == describe_fully(by_tar)


@pytest.mark.root
@pytest.mark.programs("setfacl", "bsdtar")
def test_bsdtars_attributes_arrive_once(sandbox, volume):
    source = make_rich_tree(sandbox / "source")
    run("bsdtar", "--no-acls", "-C", source, "-cf", sandbox / "archive", "linked")
    run("dedupfs-ctl", "import", sandbox / "archive", volume / "new")
    wanted = set(os.listxattr(source / "linked")) - {"system.posix_acl_access"}
    assert set(os.listxattr(volume / "new" / "linked")) == wanted


def test_imported_files_share_their_chunks_with_copied_ones(sandbox, volume):
    source = make_tree(sandbox / "source")
    (source / "large").write_bytes(noise(5 * MIB))
    run("cp", "-a", source, volume / "copied")
    before = volume.stat()["chunks"]
    run("dedupfs-ctl", "import", source, volume / "new")
    assert volume.stat()["chunks"] == before


def test_a_later_member_takes_the_place_of_an_earlier_one(sandbox, volume):
    archive = archive_of(
        sandbox / "archive",
        member("/etc//./twice", b"old"),
        member("kept", kind=tarfile.LNKTYPE, linkname="etc/twice"),
        member("etc/twice", b"new"),
        member("etc/twice", kind=tarfile.LNKTYPE, linkname="etc/twice"),
        member("was-link", kind=tarfile.SYMTYPE, linkname="kept"),
        member("was-link", b"a file"),
        member("was-folder", kind=tarfile.DIRTYPE),
        member("was-folder", b"a file"),
        member("etc", kind=tarfile.DIRTYPE, mode=0o700, mtime=5),
    )
    run("dedupfs-ctl", "import", archive, volume / "new", umask=0o027)
    new = volume / "new"
    contents = [(new / name).read_bytes() for name in ("kept", "etc/twice", "was-link", "was-folder")]
    assert contents == [b"old", b"new", b"a file", b"a file"]
    assert (new.stat().st_mode, new.stat().st_nlink) == (0o40750, 3)
    assert ((new / "etc").stat().st_mode, (new / "etc").stat().st_mtime) == (0o40700, 5)


def test_nothing_leads_out_of_dest(sandbox, volume):
    (volume / "outside").write_bytes(b"safe")
    up = member("up", kind=tarfile.SYMTYPE, linkname="..")
    for members, saying in [
        ([member("../outside", b"bad")], "could lead out"),
        ([member("a/../../outside", b"bad")], "could lead out"),
        ([up, member("up/outside", b"bad")], "up is on its way, and is not a directory"),
        ([member("link", kind=tarfile.LNKTYPE, linkname="../outside")], "could lead out"),
        ([member("link", kind=tarfile.LNKTYPE, linkname=str(volume / "outside"))], "no such file"),
        ([up, member("link", kind=tarfile.LNKTYPE, linkname="up/outside")], "no such file"),
        ([member("link", kind=tarfile.LNKTYPE, linkname=".")], "no such file"),
        ([member(".", kind=tarfile.SYMTYPE, linkname="..")], "must be a directory"),
        ([member("x" * 256)], "File name too long"),
        ([member("a/b"), member("a")], "not empty"),
        ([member("a", uid=2**32)], "out of range"),
        ([member("a", pax_headers={"SCHILY.acl.access": "user:5:rw-"})], "ACL is not valid"),
        ([member("a", pax_headers={"SCHILY.acl.access": "user:no one:r"})], "who is unknown"),
    ]:
        first = member("good", noise(100 * KIB))
        assert_import_fails(volume, archive_of(sandbox / "archive", first, *members), saying)
    assert (volume / "outside").read_bytes() == b"safe"
    assert (volume / "outside").stat().st_nlink == 1


def test_a_cut_or_garbled_archive_leaves_nothing_and_says_where(sandbox, volume):
    whole = archive_of(
        sandbox / "whole",
        member("first", noise(100 * KIB)),
        member("folder/link", kind=tarfile.LNKTYPE, linkname="first"),
        member("last", b"x", pax_headers={"comment": "hello"}),
    ).read_bytes()
    second, third, end = 102_912, 103_424, 105_472
    for content, saying in [
        (b"", "byte 0: it is empty"),
        (noise(5000), "byte 0: it is not a tar archive"),
        (whole[:50_000], "byte 50,000, in first"),
        (whole[:second], "byte 102,912, after first: it is cut short"),
        (whole[: second + 100], "byte 102,912, after first"),
        (whole[: third + 1024], "after folder/link"),
        (whole[:end], "byte 105,472, after last: it is cut short"),
        (whole[:second] + b"?" + whole[second + 1 :], "byte 102,912, after first"),
        (whole[:second] + bytes(512) + whole[third:], "byte 102,912, after first"),
        (whole.replace(b"17 comment", b"99 comment"), "byte 103,424, after folder/link"),
        (whole + whole, "byte 105,472, after last: it is marked as ended there, but more follows"),
    ]:
        (sandbox / "broken").write_bytes(content)
        assert_import_fails(volume, sandbox / "broken", "the archive breaks at", saying)
    run("dedupfs-ctl", "gc", volume.path)
    assert volume.stat()["chunks"] == 0


@pytest.mark.programs("xz", "zstd")
@pytest.mark.parametrize("compressor", ["gzip", "xz", "zstd"])
def test_a_compressed_archive_is_held_against_its_checksum(sandbox, volume, compressor):
    plain = archive_of(sandbox / "plain", member("file", noise(3 * MIB)))
    whole = subprocess.check_output([compressor, "-c", plain])
    flipped = whole[:MIB] + bytes([whole[MIB] ^ 1]) + whole[MIB + 1 :]
    for content in (flipped, whole[:-3], whole[:MIB]):
        (sandbox / "broken").write_bytes(content)
        assert_import_fails(volume, sandbox / "broken", "the archive breaks at")


@pytest.mark.concurrent
def test_an_import_is_unseen_until_its_end_and_goes_when_it_is_killed(sandbox, volume):
    archive = archive_of(sandbox / "archive", member("a", noise(8 * MIB)), member("b")).read_bytes()
    for ending, files in [("killed", 0), ("overtaken", 0), ("finished", 2)]:
        words = "dedupfs-ctl", "import", "-", volume / "new"
        command = sandbox.start(*words, stdin=subprocess.PIPE, stderr=subprocess.PIPE)
        command.stdin.buffer.write(archive[: 7 * MIB])
        wait_until(lambda: volume.stat()["files"] == 1, "the import has begun")
        assert os.listdir(volume.path) == []
        if ending == "killed":
            command.kill()
        else:
            (volume / ("new" if ending == "overtaken" else "other")).mkdir()
            command.stdin.buffer.write(archive[7 * MIB :])
            command.stdin.close()
            assert command.wait() == (ending == "overtaken")
        if ending == "overtaken":
            (volume / "new").rmdir()
        wait_until(lambda: volume.stat()["files"] == files, "it has settled")
    assert_holds(volume / "new" / "a", noise(8 * MIB))


def test_a_file_that_changes_is_named_and_gives_status_3(sandbox, volume):
    source = sandbox.directory("source")
    (source / "log").write_bytes(noise(32 * MIB))
    writer = sandbox.start("sh", "-c", f"while :; do echo more >>{source}/log; done")
    wait_until(lambda: (source / "log").stat().st_size > 32 * MIB, "the file grows")
    result = run("dedupfs-ctl", "import", source, volume / "new", status=3)
    writer.kill()
    assert f"{source}/log has changed while it was read" in result.stderr
    assert (source / "log").read_bytes().startswith((volume / "new" / "log").read_bytes())


@pytest.mark.parametrize(
    "change, named", [("mv z/project a", "z"), ("cat z/queue >a/done; : >z/queue", "z/queue")]
)
def test_what_moves_out_of_sight_gives_status_3(sandbox, volume, change, named):
    source = sandbox.directory("source")
    for name in ("a", "z/project"):
        (source / name).mkdir(parents=True)
    for name in ("a/done", "m", "z/queue"):
        (source / name).write_text(name)
    with open(source / "m", "rb+") as leased:
        previous = signal.signal(signal.SIGIO, signal.SIG_IGN)
        sandbox.callback(signal.signal, signal.SIGIO, previous)
        fcntl.fcntl(leased, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        words = "dedupfs-ctl", "import", source, volume / "new"
        command = sandbox.start(*words, stderr=subprocess.PIPE)
        wait_until(lambda: fcntl.fcntl(leased, fcntl.F_GETLEASE) != fcntl.F_WRLCK, "it is at m")
        time.sleep(0.02)  # for the coarse clock of file times
        run("sh", "-c", change, cwd=source)
    assert command.wait() == 3
    assert f"{source}/{named} has changed" in command.stderr.read()


def test_a_refusal_ends_an_import_whose_input_is_idle(sandbox, volume):
    archive = archive_of(sandbox / "archive", member("../a", noise(MIB))).read_bytes()
    reading, writing = os.pipe()
    os.set_blocking(reading, False)
    with open(reading, "rb") as source, open(writing, "wb", buffering=0) as sink:
        command = sandbox.start("dedupfs-ctl", "import", "-", volume / "new", stdin=source)
        sink.write(archive[: 60 * KIB])
        wait_until(lambda: command.poll() == 1, "it has given up")


def test_a_global_header_counts_for_all_later_members(sandbox, volume):
    with tarfile.open(sandbox / "archive", "w", pax_headers={"mtime": "-0.25"}) as archive:
        archive.addfile(*member("a"))
        archive.addfile(*member("b", pax_headers={"mtime": "7.5"}))
    run("dedupfs-ctl", "import", sandbox / "archive", volume / "new")
    times = [(volume / "new" / name).stat().st_mtime_ns for name in "ab"]
    assert times == [-250_000_000, 7_500_000_000]


def test_a_full_disk_refuses_an_import_and_has_its_room_back(sandbox):
    volume = sandbox.volume(store=sandbox.disk(64 * MIB).path / "store").mount()
    archive = archive_of(sandbox / "archive", member("large", noise(80 * MIB)))
    assert_import_fails(volume, archive, "large: No space left")
    (volume / "file").write_bytes(noise(20 * MIB, 1))


@pytest.mark.root
def test_owners_go_by_name_unless_numbers_are_asked_for(sandbox, volume):
    archive = archive_of(sandbox / "archive", member("a", uid=7, uname="nobody", gid=8, gname="?"))
    for name, options, owner in [("named", [], NOBODY.uid), ("numeric", ["--numeric-owner"], 7)]:
        run("dedupfs-ctl", "import", archive, volume / name, *options)
        assert describe_tree(volume / name)["a"].owner == (owner, 8)


def test_a_user_gains_no_privilege(sandbox):
    sandbox.open_fuse_to_all()
    volume = sandbox.volume(user=NOBODY).mount()
    headers = {f"SCHILY.xattr.{name}": "1" for name in ("user.a", "trusted.b", "security.capability")}
    archive = archive_of(sandbox / "archive", member("shell", mode=0o6755, pax_headers=headers))
    warning = volume.run("dedupfs-ctl", "import", archive, volume / "mine").stderr
    assert "left out 2 extended attributes" in warning
    shown = volume.run("stat", "--format=%a %u %g", volume / "mine" / "shell").stdout
    assert shown == f"755 {NOBODY.uid} {NOBODY.gid}\n"

    archive_of(archive, member("disk", kind=tarfile.BLKTYPE))
    refusal = volume.run("dedupfs-ctl", "import", archive, volume / "new", status=1).stderr
    assert "only root may make a device" in refusal
    volume.run("chmod", "555", volume / "mine")
    words = "dedupfs-ctl", "import", sandbox.directory("empty"), volume / "mine" / "new"
    assert "Permission denied" in volume.run(*words, status=1).stderr


def test_what_cannot_be_imported_to_is_refused(sandbox, volume):
    source = make_tree(sandbox / "source")
    run("dedupfs-ctl", "snapshot", "create", volume.path, "then")
    for destination, saying in [
        (volume.path, "already exists"),
        (volume / "missing" / "new", "No such file"),
        (volume / ".snapshots" / "then" / "new", "Read-only"),
        (sandbox / "new", "not on a dedupfs mount"),
    ]:
        assert saying in run("dedupfs-ctl", "import", source, destination, status=1).stderr
    assert_import_fails(volume, sandbox / "missing", "No such file")
    volume.remount("ro")
    assert_import_fails(volume, source, "ead-only")
    with fails_with(errno.ENOENT):
        (volume / "new").stat()
