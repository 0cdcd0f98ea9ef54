"""Extended attributes."""

import errno
import os

import pytest

from support.data import KIB, noise
from support.syscalls import fails_with
from support.users import STRANGER, acting_as


@pytest.mark.parametrize(
    "namespace",
    ["user", *(pytest.param(name, marks=pytest.mark.root) for name in ("trusted", "security"))],
)
def test_values_are_kept_on_files_and_directories(volume, namespace):
    values = {
        f"{namespace}.empty": b"",
        f"{namespace}.\udcff\n": b"\0\xff",
        f"{namespace}.".ljust(255, "n"): b"the longest name",
        f"{namespace}.largest": noise(64 * KIB),
    }
    paths = [volume / "file", volume.path]
    paths[0].touch()
    for path in paths:
        for name, value in values.items():
            os.setxattr(path, name, b"to be replaced")
            os.setxattr(path, name, value)
        os.setxattr(path, f"{namespace}.removed", b"gone")
        os.removexattr(path, f"{namespace}.removed")
    for _ in volume.before_and_after_remount():
        for path in paths:
            assert {name: os.getxattr(path, name) for name in os.listxattr(path)} == values


def test_the_usual_errors(volume):
    path = volume.path
    os.setxattr(path, "user.there", b"value", os.XATTR_CREATE)
    for code, attempt in [
        (errno.ENODATA, lambda: os.getxattr(path, "user.missing")),
        (errno.ENODATA, lambda: os.removexattr(path, "user.missing")),
        (errno.ENODATA, lambda: os.setxattr(path, "user.missing", b"", os.XATTR_REPLACE)),
        (errno.EEXIST, lambda: os.setxattr(path, "user.there", b"", os.XATTR_CREATE)),
        (errno.EOPNOTSUPP, lambda: os.setxattr(path, "unknown.name", b"")),
        (errno.ERANGE, lambda: os.setxattr(path, "user.".ljust(256, "n"), b"")),
        (errno.E2BIG, lambda: os.setxattr(path, "user.large", bytes(64 * KIB + 1))),
    ]:
        with fails_with(code):
            attempt()
    assert os.getxattr(path, "user.there") == b"value"


def test_a_file_takes_no_more_names_than_can_be_listed(volume):
    names = [f"user.{number}".ljust(255, "n") for number in range(256)]
    for name in names:
        os.setxattr(volume.path, name, b"")
    with fails_with(errno.ENOSPC):
        os.setxattr(volume.path, "user.one more", b"")
    assert sorted(os.listxattr(volume.path)) == sorted(names)


def test_they_follow_the_inode_and_not_the_name(volume):
    (volume / "file").touch()
    os.setxattr(volume / "file", "user.a", b"value")
    os.link(volume / "file", volume / "link")
    (volume / "file").unlink()
    (volume / "file").touch()
    volume.remount()
    assert os.listxattr(volume / "file") == []
    assert os.getxattr(volume / "link", "user.a") == b"value"


def test_trusted_names_are_for_root_alone(shared_volume):
    link = shared_volume / "link"
    link.symlink_to("nowhere")
    os.setxattr(link, "trusted.a", b"value", follow_symlinks=False)
    for _ in shared_volume.before_and_after_remount():
        assert os.getxattr(link, "trusted.a", follow_symlinks=False) == b"value"
        with acting_as(STRANGER):
            assert os.listxattr(link, follow_symlinks=False) == []
            with fails_with(errno.EPERM):
                os.setxattr(shared_volume.path, "trusted.b", b"")
