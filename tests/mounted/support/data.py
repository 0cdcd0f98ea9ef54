"""Seeded data, and descriptions of trees to compare."""

import collections
import hashlib
import os
import random
import stat
from pathlib import Path

KIB = 1024
MIB = 1024 * KIB
GIB = 1024 * MIB

Description = collections.namedtuple(
    "Description", "mode owner mtime_ns device xattrs links content target"
)


def noise(size, seed=0):
    """Bytes that neither compress nor repeat."""
    return random.Random(seed).randbytes(size)


def text(size, seed=0):
    """Bytes that compress but do not repeat."""
    generator = random.Random(seed)
    words = [generator.randbytes(4).hex().encode() for _ in range(200)]
    return b" ".join(generator.choices(words, k=size // 9 + 2))[:size]


def digest(content):
    """Comparing these keeps megabytes out of a failure's report."""
    return len(content), hashlib.sha256(content).hexdigest()


def assert_holds(path, expected):
    assert digest(path.read_bytes()) == digest(expected), path


def make_tree(root, seed=0, files=40):
    """Fills a new directory with files of mixed sizes, modes and times, and with links."""
    generator = random.Random(seed)
    directories = [root, root / "a", root / "a" / "deep", root / "with space", root / "empty"]
    for directory in directories:
        directory.mkdir()
    for number in range(files):
        path = generator.choice(directories[:-1]) / f"file-{number}"
        size = generator.choice([0, 1, 700, 4096, 50_000, 300_000])
        path.write_bytes(generator.choice([noise, text])(size, generator.random()))
        path.chmod(generator.choice([0o600, 0o644, 0o755]))
        os.utime(path, ns=(generator.randrange(2 * 10**18), generator.randrange(2 * 10**18)))
    (root / "linked").write_bytes(noise(1000, seed))
    os.link(root / "linked", root / "a" / "linked-too")
    (root / "symlink").symlink_to("a/deep")
    (root / "dangling").symlink_to("nowhere")
    return root


def describe_tree(root):
    """All that a faithful copy keeps, by relative path."""
    paths = [Path(root)]
    for directory, subdirectories, files in os.walk(root):
        paths += [Path(directory, name) for name in subdirectories + files]
    return {str(path.relative_to(root)): _describe(path) for path in paths}


def _describe(path):
    status = path.lstat()
    is_regular = stat.S_ISREG(status.st_mode)
    names = set(os.listxattr(path, follow_symlinks=False)) - {"security.selinux"}
    return Description(
        mode=stat.filemode(status.st_mode),
        owner=(status.st_uid, status.st_gid),
        mtime_ns=status.st_mtime_ns,
        device=status.st_rdev,
        xattrs={name: os.getxattr(path, name, follow_symlinks=False) for name in names},
        links=status.st_nlink if is_regular else None,
        content=digest(path.read_bytes()) if is_regular else None,
        target=os.readlink(path) if stat.S_ISLNK(status.st_mode) else None,
    )
