"""A tree with all that an archive can hold, and archives with what no tree can."""

import io
import os
import stat
import tarfile

from support.commands import run
from support.data import GIB, KIB, MIB, describe_tree, make_tree, noise

KEEPING_ALL = ["--xattrs", "--xattrs-include=*", "--acls", "--sparse", "--format=posix"]
ODD_NAMES = [b"\xff\xfe", "é".encode(), "e\u0301".encode(), "\u212a".encode(), b"a\nb", b"x" * 255]
ODD_XATTRS = ["user.a b", "user.é", "user.a=b", "user.100%", "user.%20", "trusted.t", "security.s"]
TIMES_NS = [0, 1, -250_000_000, -1_250_000_000, -(10**18) + 7, 2**33 * 10**9 + 5]


def make_rich_tree(root):
    make_tree(root)
    for name in ODD_NAMES:
        path = root / "a" / os.fsdecode(name)
        path.write_bytes(name)
        os.link(path, root / path.name)
        (root / "empty" / path.name).symlink_to(path.name)
    deep = root.joinpath(*["d" * 200] * 6)
    deep.mkdir(parents=True)
    for number, name in enumerate(ODD_XATTRS):
        for path in (root, root / "linked"):
            os.setxattr(path, name, noise(number * 20, number))
    os.setxattr(root / "symlink", "trusted.link", b"\0", follow_symlinks=False)
    for number, time in enumerate(TIMES_NS):
        (deep / str(number)).write_bytes(b"dated")
        os.utime(deep / str(number), ns=(time, time))
    for name, pieces, size in [
        ("all-hole", [], 3 * MIB),
        ("hole-first", [MIB], MIB + 8 * KIB),
        ("hole-last", [0], 5 * MIB + 1),
        ("日本語" * 12 + "1.img", [0], MIB),
        ("日本語" * 12 + "2.img", [MIB], 2 * MIB),
        ("holes", [64 * KIB, MIB, 2 * MIB], 4 * MIB),
    ]:
        with open(root / name, "wb") as file:
            for offset in pieces:
                os.pwrite(file.fileno(), noise(8 * KIB, offset), offset)
            file.truncate(size)
    (root / "large").write_bytes(noise(9 * MIB + 3))
    os.mkfifo(root / "pipe")
    os.mknod(root / "device", stat.S_IFBLK | 0o640, os.makedev(259, 700_000))
    for name, owner, mode in [("setuid", 3_000_000_000, 0o6755), ("locked", 65534, 0)]:
        (root / name).write_bytes(b"#!")
        os.chown(root / name, owner, owner)
        (root / name).chmod(mode)
    run("setfacl", "-m", "u:nobody:rw,u:3000000001:r,g:61000:x,m::r", root / "linked", root / "pipe")
    run("setfacl", "-m", "d:g:nogroup:rx,u:61001:rwx", root / "a")
    (root / "a").chmod(0o3751)
    return root


def make_huge_hole(path):
    with open(path, "wb") as file:
        os.pwrite(file.fileno(), b"last", 1024 * GIB)


def describe_fully(root):
    """With which names are one file, and where the holes are."""
    tree = describe_tree(root)
    first_names = {}
    return {
        name: (one, first_names.setdefault((root / name).lstat().st_ino, name), _holes(root / name))
        for name, one in sorted(tree.items())
    }


def _holes(path):
    if path.is_symlink() or not path.is_file():
        return None
    with open(path, "rb") as file:
        offsets = range(0, path.stat().st_size, 4 * KIB)
        return [at for at in offsets if os.lseek(file.fileno(), at, os.SEEK_HOLE) == at]


def extracted(archive, directory, *options):
    directory.mkdir()
    run("tar", "-xf", archive, "-C", directory, *KEEPING_ALL[:3], *options)
    return directory


def export_to(archive, path, *options, **how):
    with open(archive, "wb") as output:
        return run("dedupfs-ctl", "export", path, *options, stdout=output, **how)


def member(name, content=b"", kind=tarfile.REGTYPE, **fields):
    info = tarfile.TarInfo(name)
    info.type, info.size = kind, len(content)
    for field, value in fields.items():
        setattr(info, field, value)
    return info, io.BytesIO(content)


def archive_of(path, *members):
    with tarfile.open(path, "w", format=tarfile.PAX_FORMAT) as archive:
        for one in members:
            archive.addfile(*one)
    return path
