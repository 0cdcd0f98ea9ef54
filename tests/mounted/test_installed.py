"""What `meson install` installs, laid over this machine's own directories and used as by root."""

import contextlib
import os
import signal
from pathlib import Path

import pytest

from support import mounts, needs
from support.commands import NAMES, run, wait_until
from support.data import MIB, assert_holds, describe_tree, noise
from support.users import STRANGER

pytestmark = [pytest.mark.installed, pytest.mark.root, pytest.mark.usefixtures("installed")]

PREFIX = Path("/usr/local")
FSTAB_OPTIONS = "defaults,nofail,noatime,_netdev,x-systemd.automount"


@pytest.fixture
def store(sandbox):
    run("mkfs", "-t", "dedupfs", sandbox / "my store")
    return sandbox / "my store"


@pytest.fixture
def path(sandbox):
    """A mount point. The daemon of whatever is left on it is waited for."""
    needs.fuse()
    path = sandbox.directory("mount")
    yield path
    if mounts.at(path):
        run("umount", "--lazy", path)


@pytest.mark.parametrize("kind", ["dedupfs", "fuse.dedupfs"])
def test_the_main_job_through_fstab(sandbox, store, path, kind):
    fstab = sandbox / "fstab"
    source = str(store).replace(" ", r"\040")
    fstab.write_text(f"{source} {path} {kind} {FSTAB_OPTIONS} 0 0\n")
    run("mount", "-T", fstab, path)
    run("mount", "-T", fstab, "--all")
    assert run("findmnt", "-no", "SOURCE,FSTYPE", path).stdout == f"{store} fuse.dedupfs\n"
    assert run("df", "--output=source,fstype", path).stdout.endswith(f"{store} fuse.dedupfs\n")
    assert "noatime" in mounts.at(path).options
    (path / "file").write_bytes(noise(MIB))

    run("umount", path)
    assert not (store / "catalog.db-wal").exists()
    run("flock", "--nonblock", store, "true")
    assert f"{store}: clean" in run("fsck", "-t", kind, store).stdout
    run("mount", "-T", fstab, path)
    assert_holds(path / "file", noise(MIB))


@pytest.mark.parametrize("command", [["mount", "-t", "dedupfs"], ["dedupfs"]])
def test_plain_umount_runs_the_helper_however_it_was_mounted(store, path, command):
    run(*command, store, path)
    with open(path / "file", "w"):
        assert run("umount", path, status=32).stderr.startswith("umount.dedupfs: ")
    run("umount", path)
    run("flock", "--nonblock", store, "true")


def test_other_users_get_what_the_modes_allow(store, path):
    run("mount", "-t", "dedupfs", "-o", "nodev", store, path)
    assert "nodev" in mounts.at(path).options and "nosuid" not in mounts.at(path).options
    (path / "file").write_text("public")
    assert run("cat", path / "file", user=STRANGER).stdout == "public"
    assert "denied" in run("touch", path / "other", user=STRANGER, status=1).stderr


@pytest.mark.parametrize(
    "exists, options, status",
    [(True, "defaults", 32), (True, "nofail", 32), (False, "defaults", 32), (False, "nofail", 0)],
)
def test_the_helper_never_makes_a_volume(sandbox, path, exists, options, status):
    store = sandbox.directory("store") if exists else sandbox / "store"
    result = run("mount", "-t", "dedupfs", "-o", options, store, path, status=status)
    assert ("is empty" if exists else "does not exist") in result.stderr
    assert not mounts.at(path)
    assert os.listdir(store) == [] if exists else not store.exists()


def test_the_flags_that_mount_passes_on(store, path):
    mount = ["mount", "-t", "dedupfs", store, path]
    assert "'colour'" in run(*mount, "-o", "colour", status=32).stderr
    run(*mount, "--fake")
    assert not mounts.at(path)
    assert "mounted on" in run(*mount, "-snvr", "-o", "colour").stdout
    assert "ro" in mounts.at(path).options
    run("umount", "-nv", path)
    assert not mounts.at(path)


@pytest.mark.programs("nsenter")
def test_the_helpers_take_a_mount_namespace(store, path):
    if run("nsenter", "--mount=/proc/self/ns/mnt", "test", "-d", path, status=None).returncode:
        pytest.skip("entering a mount namespace would leave this chroot")
    run("mount", "-t", "dedupfs", "-N", os.getpid(), store, path)
    assert mounts.at(path)
    run("umount", "-N", os.getpid(), path)
    assert not mounts.at(path)


@pytest.mark.parametrize("command", [["mount", "-t", "dedupfs"], ["dedupfs"]])
def test_mount_remounts_and_keeps_the_other_options(store, path, command):
    run(*command, "-o", "noexec,nodev,noatime,cache_size=8M", store, path)
    options = mounts.at(path).options
    (path / "file").write_text("one")
    run("mount", "-o", "remount,ro", path)
    assert mounts.at(path).options == ["ro", *options[1:]]
    assert not (store / "catalog.db-wal").exists()
    run("mount", "-o", "remount,rw", path)
    assert mounts.at(path).options == options
    (path / "file").write_text("two")
    run("umount", path)


def test_a_second_mount_shows_the_same_volume_with_its_own_flags(sandbox, store, path):
    mount, second = ["mount", "-t", "dedupfs", store], sandbox.directory("second")
    run(*mount, path)
    assert "in use" in run(*mount, path, status=32).stderr
    assert "cannot change sync" in run(*mount, second, "-o", "sync", status=32).stderr
    run(*mount, second, "-o", "ro,noexec")
    assert {"ro", "noexec"} <= set(mounts.at(second).options)
    (path / "file").write_text("shared")
    run("umount", path)
    assert (second / "file").read_text() == "shared"
    run("umount", second)
    run("flock", "--nonblock", store, "true")


def test_a_busy_mount_stays_unless_the_unmount_is_lazy(sandbox):
    volume = sandbox.volume().mount()
    with open(volume / "file", "w", buffering=1) as file:
        file.write("so far\n")
        assert "busy" in run("umount", volume.path, status=32).stderr
        assert "still in use" in run("umount", "--lazy", volume.path).stderr
        assert not mounts.at(volume.path)
        volume.kill()
        with contextlib.suppress(OSError):
            file.close()
    assert (volume.mount() / "file").read_text() == "so far\n"


@pytest.mark.parametrize("flags", [[], ["--force"]])
def test_a_dead_mount_is_cleared_away(sandbox, flags):
    volume = sandbox.volume().mount()
    volume.kill()
    run("umount", *flags, volume.path)
    assert not mounts.at(volume.path)


def test_force_takes_a_busy_mount_away_and_keeps_what_was_written(store, path):
    run("mount", "-t", "dedupfs", store, path)
    with contextlib.suppress(OSError), open(path / "file", "w", buffering=1) as file:
        file.write("so far\n")
        run("umount", "--force", path)
    assert not mounts.at(path)
    run("mount", "-t", "dedupfs", store, path)
    assert (path / "file").read_text() == "so far\n"


def test_unmounting_a_bind_mount_leaves_the_volume(sandbox, store, path):
    run("mount", "-t", "dedupfs", store, path)
    (path / "file").write_text("kept")
    (sandbox / "file").touch()
    for source, target in ((path, sandbox.directory("bound")), (path / "file", sandbox / "file")):
        run("mount", "--bind", source, target)
        run("umount", target)
    assert (path / "file").read_text() == "kept"


@pytest.mark.programs("systemd-analyze")
@pytest.mark.parametrize(
    "unit",
    ["dedupfs@srv-a.service"]
    + [f"dedupfs-{job}@srv-a.{kind}" for job in ("mirror", "scrub") for kind in ("service", "timer")],
)
def test_the_systemd_units(unit):
    result = run("systemd-analyze", "verify", "--man=no", unit)
    assert "dedupfs" not in result.stdout + result.stderr


def test_each_command_has_a_man_page():
    for name in NAMES:
        (page,) = PREFIX.glob(f"share/man/man?/{name}.?")
        assert ".SH SYNOPSIS" in page.read_text()


@pytest.mark.programs("c++", "pkg-config")
def test_the_example_builds_against_the_installed_library(sandbox):
    flags = run("pkg-config", "--cflags", "--libs", "dedupfs-chunker").stdout.split()
    example = PREFIX / "share/doc/dedupfs/docs/examples/split.cc"
    run("c++", "-std=c++20", "-Wall", "-Werror", example, *flags, "-o", sandbox / "split")
    (sandbox / "data").write_bytes(noise(MIB))
    with open(sandbox / "data") as data:
        lines = run(sandbox / "split", stdin=data).stdout.splitlines()
    expected = run("dedupfs-chunk", "split", sandbox / "data").stdout.splitlines()
    assert len(lines) > 4
    assert lines == [line.rpartition(" ")[0] for line in expected]


@pytest.mark.programs("c++")
def test_each_installed_header_stands_alone():
    headers = list(PREFIX.glob("include/dedupfs/chunker/*.h"))
    assert headers
    run("c++", "-std=c++20", "-fsyntax-only", "-xc++", *headers)


def test_a_second_mount_must_not_hide_the_store(sandbox, store, path):
    run("mount", "-t", "dedupfs", store, path)
    for place in (store, store / "chunks"):
        assert "inside" in run("mount", "-t", "dedupfs", store, place, status=32).stderr


def test_a_second_mount_has_its_flags_wherever_it_propagates(sandbox, store, path):
    here, there = sandbox.directory("here"), sandbox.directory("there")
    sandbox.mount(here, "-t", "tmpfs", "--make-shared", "tmpfs")
    sandbox.mount(there, "--bind", here)
    (here / "second").mkdir()
    run("mount", "-t", "dedupfs", store, path)
    run("mount", "-t", "dedupfs", "-o", "ro,noexec", store, here / "second")
    options = set(mounts.at(there / "second").options)
    run("umount", here / "second")
    assert {"ro", "noexec"} <= options


def test_a_signal_unmounts_the_volume_and_nothing_else(sandbox, path):
    volume = sandbox.volume().mount("allow_other")
    run("mount", "-t", "dedupfs", volume.store, path)
    run("umount", volume.path)
    sandbox.mount(volume.path, "-t", "tmpfs", "tmpfs")
    (volume / "file").write_text("another filesystem's")
    volume.daemon.send(signal.SIGTERM)
    volume.wait_for_exit()
    assert (volume / "file").exists()
    assert not mounts.at(path)


def test_another_volume_in_the_place_of_a_mounted_store_is_not_mistaken_for_it(sandbox, store, path):
    old = sandbox.volume().mount()
    (old / "file").write_text("old")
    old.remount()
    run("mount", "-t", "dedupfs", store, path)
    (path / "file").write_text("new")
    run("umount", path)
    old.store.rename(sandbox / "away")
    store.rename(old.store)
    untouched = describe_tree(old.store)

    assert "not there any more" in run("mount", "-o", "remount,ro", old.path, status=None).stderr
    with pytest.raises(OSError), open(old / "more", "wb") as file:
        file.write(noise(MIB))
        os.fsync(file.fileno())
    assert describe_tree(old.store) == untouched
    run("mount", "-t", "dedupfs", old.store, path)
    assert (path / "file").read_text() == "new"
    run("umount", path)
    old.kill()


def test_a_mount_waits_for_an_unmount_that_is_under_way(sandbox, store, path):
    run("mount", "-t", "dedupfs", store, path)
    (path / "file").write_text("content")
    mounting = sandbox.start("mount.dedupfs", store, path)
    naps = ["grep", "-qs", "nanosleep", f"/proc/{mounting.pid}/wchan"]
    wait_until(lambda: run(*naps, status=None).returncode == 0, "the second mount waits")
    mounts.detach(path)
    assert mounting.wait() == 0
    assert (path / "file").read_text() == "content"
