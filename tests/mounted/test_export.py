"""dedupfs-ctl export, held against GNU tar."""

import mmap
import os
import resource
import socket
import subprocess
import tarfile

import pytest

from support.archives import describe_fully, export_to, extracted, make_huge_hole, make_rich_tree
from support.commands import locate, run
from support.data import GIB, MIB, assert_holds, describe_tree, digest, make_tree, noise
from support.users import NOBODY


@pytest.mark.root
@pytest.mark.programs("setfacl")
@pytest.mark.parametrize("options", [[], ["--numeric-owner"]])
def test_a_tree_comes_out_as_it_went_in(sandbox, volume, options):
    source = make_rich_tree(sandbox / "source")
    run("dedupfs-ctl", "import", source, volume / "tree")
    assert export_to(sandbox / "archive", volume / "tree", *options).stderr == ""
    wanted = describe_fully(source)
    assert describe_fully(extracted(sandbox / "archive", sandbox / "by-tar")) == wanted
    run("dedupfs-ctl", "import", sandbox / "archive", volume / "again")
    assert describe_fully(volume / "again") == wanted


@pytest.mark.root
@pytest.mark.programs("setfacl")
def test_an_acl_may_name_any_group(sandbox, volume):
    (sandbox / "group").write_text("domänen-benutzer:x:5003:\na#b:x:5004:\n1234:x:5005:\na b:x:5006:\n")
    script = f"""
        mount --bind group /etc/group && mkdir source by-tar && touch source/é
        setfacl -m g:5003:r,g:5004:w,g:5005:x,g:5006:rw source/é
        tar -C source --acls --xattrs -c . | $0 import - {volume.path}/tree
        $0 export {volume.path}/tree | tar -C by-tar --acls -xp
    """
    words = "bash", "-eo", "pipefail", "-c", script, locate("dedupfs-ctl")
    run("unshare", "--mount", *words, cwd=sandbox.path)
    wanted = describe_tree(sandbox / "source")
    assert describe_tree(volume / "tree") == wanted == describe_tree(sandbox / "by-tar")


def test_anything_can_be_exported(sandbox, volume):
    make_tree(volume / "tree")
    then = describe_tree(volume / "tree")
    run("dedupfs-ctl", "snapshot", "create", volume.path, "then")
    (volume / "tree" / "linked").write_bytes(b"now")
    os.utime(volume / "tree" / "linked", ns=(0, -250_000_000))
    archive = sandbox / "archive"
    for options in ("", "ro"):
        volume.remount(options)
        for number, (path, inside, wanted) in enumerate(
            [
                (volume.path, "tree", describe_tree(volume / "tree")),
                (volume / ".snapshots" / "then" / "tree", "", then),
                (volume / ".snapshots", "then/tree", then),
            ]
        ):
            export_to(archive, path)
            assert describe_tree(extracted(archive, sandbox / f"{options}{number}") / inside) == wanted
    for name in ("linked", "symlink"):
        export_to(archive, volume / "tree" / name)
        assert run("tar", "-tf", archive).stdout == f"{name}\n"


def test_a_huge_hole_takes_no_room(sandbox, volume):
    make_huge_hole(volume / "image")
    export_to(sandbox / "archive", volume / "image")
    assert (sandbox / "archive").stat().st_size < MIB
    run("dedupfs-ctl", "import", sandbox / "archive", volume / "new")
    with open(volume / "new" / "image", "rb") as file:
        assert os.pread(file.fileno(), 10, 1024 * GIB - 1) == b"\0last"


def test_a_sparse_file_with_more_data_than_a_plain_header_holds_keeps_its_size(sandbox, volume):
    with open(volume / "image", "wb", buffering=0) as file, open(volume / "image", "rb") as source:
        os.pwrite(file.fileno(), noise(8 * MIB), GIB)
        for doubling in range(10):
            length = 8 * MIB << doubling
            for done in range(0, length, GIB):
                places = GIB + done, GIB + length + done
                os.copy_file_range(source.fileno(), file.fileno(), min(length, GIB), *places)
    command = start_export(sandbox, volume / "image")
    with tarfile.open(fileobj=command.stdout.buffer, mode="r|") as archive:
        assert archive.next().size == 9 * GIB
    command.kill()
    command.wait()


def test_a_socket_is_named_and_left_out(sandbox, volume):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(volume / "socket"))
    os.link(volume / "socket", volume / "too")
    assert "./socket is a socket" in export_to(sandbox / "archive", volume.path).stderr
    assert run("tar", "-tf", sandbox / "archive").stdout == "./\n"


def start_export(sandbox, path):
    """Returns once it has begun, and waits for its reader."""
    words = "dedupfs-ctl", "export", path
    command = sandbox.start(*words, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    command.stdout.buffer.peek()
    return command


@pytest.mark.concurrent
def test_an_export_is_of_one_moment(sandbox, volume):
    (volume / "first").write_bytes(noise(24 * MIB))
    with open(volume / "open", "wb", buffering=0) as unsynced:
        unsynced.write(b"before")
        command = start_export(sandbox, volume.path)
        unsynced.write(b"after")
    (volume / "first").write_bytes(b"cut")
    (sandbox / "archive").write_bytes(command.stdout.buffer.read())
    assert command.wait() == 0
    with tarfile.open(sandbox / "archive") as archive:
        assert digest(archive.extractfile("./first").read()) == digest(noise(24 * MIB))
        assert archive.extractfile("./open").read() == b"before"


def test_an_export_that_fails_says_why_and_is_no_whole_archive(sandbox, volume):
    (volume / "a").write_bytes(noise(24 * MIB))
    run("dedupfs-ctl", "snapshot", "create", volume.path, "then")
    command = start_export(sandbox, volume / ".snapshots" / "then")
    run("dedupfs-ctl", "snapshot", "delete", volume.path, "then")
    (sandbox / "archive").write_bytes(command.stdout.buffer.read())
    assert command.wait() == 1
    assert "./a: the snapshot has been deleted" in command.stderr.read()
    run("tar", "-tf", sandbox / "archive", status=2)

    assert "No space left" in export_to("/dev/full", volume.path, status=1).stderr

    volume.unmount()
    volume.packs()[0].unlink()
    volume.is_damaged = True
    volume.mount()
    assert "./a: pack " in export_to(sandbox / "archive", volume.path, status=1).stderr
    run("tar", "-tf", sandbox / "archive", status=2)


@pytest.mark.programs("bsdtar")
@pytest.mark.parametrize("size", [0, 700, MIB], ids=["empty", "plain", "ending in a hole"])
def test_no_reader_takes_an_export_that_ends_between_members_for_whole(sandbox, size):
    sandbox.open_fuse_to_all()
    volume = sandbox.volume(user=NOBODY).mount()
    script = f"echo a >a && truncate --size={size} a && echo b >b && chmod 200 b"
    volume.run("sh", "-c", f"cd {volume.path} && {script}")
    refusal = export_to(sandbox / "archive", volume.path, user=NOBODY, status=1)
    assert "./b: Permission denied" in refusal.stderr
    assert run("tar", "-tf", sandbox / "archive", status=2).stdout == "./\n./a\n"
    run("bsdtar", "-tf", sandbox / "archive", status=1)
    with pytest.raises(tarfile.ReadError), tarfile.open(sandbox / "archive") as archive:
        archive.getnames()


def fill(disk, volume):
    """Returns the file that takes the room."""
    volume.sync()
    run("dd", "if=/dev/zero", f"of={disk.path}/filler", "bs=4k", status=1)
    run("sh", "-c", f"while mkdir {volume.path}/$((n = n + 1)); do :; done")
    return disk.path / "filler"


def test_a_full_volume_can_be_exported(sandbox):
    disk = sandbox.disk(64 * MIB)
    volume = sandbox.volume(store=disk.path / "store").mount()
    (volume / "file").write_bytes(noise(5 * MIB))
    filler = fill(disk, volume)
    export_to(sandbox / "archive", volume.path)
    assert_holds(extracted(sandbox / "archive", sandbox / "out") / "file", noise(5 * MIB))
    filler.unlink()


@pytest.mark.parametrize(
    "change", ["mv late/tree early", "mv late/tree/file early", "echo >>long", "echo >late/tree/file"]
)
def test_what_changes_while_a_full_volume_is_exported_ends_that(sandbox, change):
    disk = sandbox.disk(128 * MIB)
    volume = sandbox.volume(store=disk.path / "store").mount()
    (volume / "early").mkdir()
    (volume / "long").write_bytes(noise(24 * MIB))
    (volume / "late" / "tree").mkdir(parents=True)
    (volume / "late" / "tree" / "file").touch()
    filler = fill(disk, volume)
    command = start_export(sandbox, volume.path)
    begun = command.stdout.buffer.read(MIB)
    filler.unlink()
    run("sh", "-c", f"cd {volume.path} && until {change}; do sleep 0.1; done")
    (sandbox / "archive").write_bytes(begun + command.stdout.buffer.read())
    assert command.wait() == 1
    assert "has changed since the export began" in command.stderr.read()
    run("tar", "-tf", sandbox / "archive", status=2)


def test_a_volume_that_has_failed_refuses_while_a_mapping_may_hold_newer_bytes(sandbox):
    volume = sandbox.volume().mount(under=["env", "--ignore-signal=XFSZ"])
    (volume / "file").write_bytes(b"old")
    volume.sync()
    with open(volume / "file", "rb+") as file, mmap.mmap(file.fileno(), 0) as mapping:
        assert mapping[:] == b"old"
        resource.prlimit(volume.daemon.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
        run("dd", "if=/dev/urandom", f"of={volume / 'other'}", "count=500", "conv=fsync", status=1)
        result = run("dedupfs-ctl", "export", volume / "file", status=1)
        assert "mapping" in result.stderr
    export_to(sandbox / "archive", volume / "file")
    assert (extracted(sandbox / "archive", sandbox / "out") / "file").read_bytes() == b"old"
    volume.kill()
