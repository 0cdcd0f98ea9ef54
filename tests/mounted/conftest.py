"""Fixtures for the tests that go through the commands and a real mount.

To run some by hand: DEDUPFS_COMMANDS=build/tools pytest-3 tests/mounted -k rename
"""

import os

import pytest

pytest.register_assert_rewrite("support")

from support import commands, needs, s3
from support.faulty_s3 import FaultyS3
from support.sandbox import Sandbox


def pytest_addoption(parser):
    parser.addoption("--part", default="1/1", help="run only part I of N, as in 2/3")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    part, parts = map(int, config.getoption("--part").split("/"))
    items[:] = items[part - 1 :: parts]


def pytest_configure():
    if not os.environ.get(commands.DIRECTORY_VARIABLE):
        raise pytest.UsageError(
            f"set {commands.DIRECTORY_VARIABLE} to the directory that holds the built commands"
        )
    os.environ[commands.DIRECTORY_VARIABLE] = os.path.abspath(
        os.environ[commands.DIRECTORY_VARIABLE]
    )
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    os.environ["LC_ALL"] = "C"
    os.umask(0o022)


def pytest_runtest_setup(item):
    if item.get_closest_marker("root"):
        needs.root()
    for marker in item.iter_markers("programs"):
        needs.programs(*marker.args)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    """CI is meant to have everything, so a skip there would hide lost coverage."""
    report = (yield).get_result()
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"no test may skip when CI=true: {report.longrepr}"


@pytest.fixture
def sandbox(monkeypatch):
    """A scratch directory, and the owner of every mount and process that the test starts."""
    with Sandbox(monkeypatch) as box:
        yield box


@pytest.fixture
def installed(sandbox):
    """What `meson install` installs, over the machine's directories in a private namespace."""
    needs.programs("meson")
    build = os.path.dirname(os.environ[commands.DIRECTORY_VARIABLE])
    root = sandbox / "root"
    commands.run("meson", "install", "-C", build, "--no-rebuild", "--quiet", "--destdir", root)
    sandbox.overlay_system(root)


@pytest.fixture
def volume(sandbox):
    """A new, mounted volume. It must unmount and pass fsck when the test ends."""
    return sandbox.volume().mount()


@pytest.fixture
def shared_volume(sandbox):
    """Like `volume`, but anyone may write to it, and setuid bits and devices work."""
    needs.root()
    shared = sandbox.volume(options="allow_other,suid,dev").mount()
    shared.path.chmod(0o777)
    return shared


@pytest.fixture
def server(sandbox):
    """The S3 server behind `bucket`."""
    return sandbox.enter_context(FaultyS3())


@pytest.fixture
def bucket(sandbox, server, monkeypatch):
    needs.programs("curl")
    s3.use_own_credentials(sandbox, monkeypatch)
    return s3.Bucket(sandbox, server.endpoint)
