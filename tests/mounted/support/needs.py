"""Each of these skips the test, saying why, on a machine that lacks something."""

import os
import shutil
from pathlib import Path

import pytest

from support.commands import run


def root():
    if os.geteuid() != 0:
        pytest.skip("needs root")


def programs(*names):
    missing = [name for name in names if shutil.which(name) is None]
    if missing:
        pytest.skip(f"needs {', '.join(missing)}")


def fuse():
    _device("/dev/fuse")
    programs("fusermount3")


def loop_devices():
    root()
    _device("/dev/loop-control")


def kernel_filesystem(name):
    if name in Path("/proc/filesystems").read_text().split():
        return
    if shutil.which("modinfo") is None or run("modinfo", f"fs-{name}", status=None).returncode:
        pytest.skip(f"needs a kernel with {name}")


def _device(path):
    try:
        os.close(os.open(path, os.O_RDWR))
    except OSError as error:
        pytest.skip(f"needs {path}: {error.strerror}")
