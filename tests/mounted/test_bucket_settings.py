"""What each volume can be told about its bucket."""

import json
import os
import pty
import shutil

import pytest

from support import mounts
from support.commands import locate, run
from support.data import MIB, assert_holds, noise
from support.refusal import assert_refused
from support.s3 import PASSPHRASE, SECRET_KEY


def ctl(*words, status=0):
    return run("dedupfs-ctl", *words, status=status)


def identities(server):
    """The keys and regions of the requests since the last call."""
    requests, server.requests = server.requests, []
    signed = [headers["Authorization"].split("Credential=")[1] for *_, headers in requests]
    return {tuple(credential.split("/")[:3:2]) for credential in signed}


@pytest.fixture
def profiles(sandbox, bucket):
    with open(sandbox / "home/.aws/credentials", "a") as file:
        for name in ("first", "second"):
            file.write(f"[{name}]\naws_access_key_id={name}\naws_secret_access_key={SECRET_KEY}\n")


def test_a_volume_keeps_its_profile_and_region(server, bucket, profiles, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "another-volume's")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "s")
    monkeypatch.setenv("AWS_REGION", "elsewhere")
    identities(server)
    flags = ["--profile", "first", "--region", "north"]
    volume = bucket.volume().mkfs("--remote", bucket.url, *bucket.access, *flags).mount()
    (volume / "file").write_bytes(noise(1000))
    volume.unmount()
    volume.fsck("--verify-data")
    assert identities(server) == {("first", "north")}

    options = volume.options
    volume.mount(options + "profile=second").unmount()
    assert identities(server) == {("second", "north")}
    ctl("set", volume.mount(options).path, "region=south")
    identities(server)
    ctl("checkpoint", volume.path)
    assert identities(server) == {("first", "south")}
    assert json.loads(ctl("get", "--json", volume.path).stdout) == {
        "compression": "zstd:3",
        "profile": "first",
        "region": "south",
        "storage_class": "",
        "addressing": "path",
        "bwlimit": "none",
    }


def test_a_profile_that_does_not_work_is_not_stored_and_one_that_has_gone_is_replaced(
    sandbox, bucket, profiles
):
    volume = bucket.make()
    ctl("set", volume.path, "profile=first")
    assert "[typo]" in ctl("set", volume.path, "profile=typo", "bwlimit=1M", status=1).stderr
    assert {"profile=first", "bwlimit=none"} < set(ctl("get", volume.path).stdout.split())
    volume.unmount()
    keys = sandbox / "home/.aws/credentials"
    keys.write_text(keys.read_text().replace("[first]", "[renamed]"))
    ctl("set", volume.store, "profile=renamed", *bucket.access[2:])
    ctl("checkpoint", volume.mount().path)


def test_only_packs_take_the_storage_class(server, bucket):
    volume = bucket.make("storage_class=STANDARD_IA")
    (volume / "file").write_bytes(noise(1000))
    ctl("checkpoint", volume.path)
    classes = {
        (path.split("/")[-2], headers["x-amz-storage-class"])
        for method, path, headers in server.requests
        if method == "PUT" and bucket.PREFIX in path
    }
    assert classes == {("packs", "STANDARD_IA"), ("catalogs", None), ("log", None)}


def test_bwlimit_holds_uploads_and_downloads_back(sandbox, bucket):
    volume = bucket.make("local_size=0")
    (volume / "first").write_bytes(noise(4 * MIB, 1))
    ctl("checkpoint", volume.path)
    ctl("set", volume.remount().path, "bwlimit=16K")
    reading = sandbox.start("cp", volume / "first", sandbox / "copy")
    (volume / "second").write_bytes(noise(4 * MIB, 2))
    uploading = sandbox.start("dedupfs-ctl", "checkpoint", volume.path)
    # At that rate each would take four minutes.
    run("sleep", "2")
    assert reading.poll() is None and uploading.poll() is None
    ctl("set", volume.path, "bwlimit=none")
    assert reading.wait() == 0 and uploading.wait() == 0
    assert_holds(sandbox / "copy", noise(4 * MIB, 1))


@pytest.mark.parametrize(
    "setting, saying",
    [
        ("bwlimit=100", "at least 16K"),
        ("bwlimit=fast", "as in 2M"),
        ("storage_class=deep_archive", "read at once"),
        ("region=a\r\nb: c", "region must be"),
        ("profile=\x1b", "plain text"),
        ("addressing=dns", "path or virtual"),
    ],
)
def test_a_bad_setting_is_refused_wherever_it_is_given(sandbox, bucket, setting, saying):
    volume = bucket.volume()
    key, value = setting.split("=")
    flag = ["--" + key.replace("_", "-"), value]
    for words in (
        ["mkfs.dedupfs", volume.store, "--remote", bucket.url, *bucket.access, *flag],
        ["dedupfs-ctl", "attach", bucket.url, volume.store, *bucket.access, *flag],
        ["dedupfs-ctl", "set", volume.store, setting],
        ["dedupfs", volume.store, volume.path, "-o", setting],
    ):
        assert saying in run(*words, status=2).stderr
    assert not volume.store.exists()


def test_a_local_volume_has_no_such_settings(volume):
    assert "in a bucket" in ctl("set", volume.path, "bwlimit=1M", status=1).stderr
    volume.unmount()
    assert "in a bucket" in run("dedupfs", volume.store, volume.path, "-oregion=a", status=1).stderr


def test_virtual_host_addressing_needs_a_name(sandbox, bucket):
    words = ["mkfs.dedupfs", "store", "--remote", bucket.url, *bucket.access]
    assert_refused(sandbox, *words, "--addressing", "virtual", saying="not an IP address")


def test_a_command_can_give_the_passphrase_everywhere(sandbox, bucket):
    def command(text):
        return f"printf '%s\\r\\n' '{text}' # a, b"

    volume = bucket.volume()
    access = ["--endpoint", bucket.endpoint, "--passphrase-command", command("old")]
    volume.mkfs("--remote", bucket.url, *access)
    ctl("passphrase", volume.store, *access[2:], "--new-passphrase-command", command(PASSPHRASE))
    (volume.mount() / "file").write_text("content")
    volume.remount(f'passphrase_command="{command(PASSPHRASE)}",noatime').unmount()
    access[-1] = command(PASSPHRASE)
    ctl("gc", volume.store, *access[2:])
    run("fsck.dedupfs", "--verify-data", volume.store, *access[2:])
    ctl("attach", "--read-only", bucket.url, sandbox / "reader", *access)
    assert not any(b"printf" in path.read_bytes() for path in volume.store.rglob("*.json"))
    for option, status, saying in [
        ("exit 3", 1, "exited with 3"),
        ("true", 1, "printed nothing"),
        ('"echo a,b', 2, "closing quote"),
    ]:
        words = ["dedupfs", volume.store, volume.path, "-o", f"passphrase_command={option}"]
        assert saying in run(*words, status=status).stderr


def test_a_store_that_only_reads_mounts_read_only_and_writes_nothing(server, bucket):
    owner = bucket.make()
    (owner / "file").write_bytes(noise(MIB))
    owner.unmount()
    server.fault = lambda request: None if request.command == "GET" else (403, "AccessDenied")
    server.requests.clear()
    reader = bucket.attach("--read-only", options="rw")
    assert_holds(reader / "file", noise(MIB))
    with pytest.raises(OSError, match="Read-only"):
        (reader / "new").touch()
    assert reader.stat()["remote_is_read_only"] and reader.stat()["cached_bytes"] >= MIB
    assert "only reads" in run("dedupfs-stat", reader.path).stdout
    ctl("scrub", reader.path)
    assert "keep its place" in ctl("scrub", "--fraction", "5%", reader.path, status=1).stderr
    reader.unmount()
    reader.fsck("-y", "--verify-data")
    for verb in ("gc", "resync", "upgrade"):
        assert "--read-only" in ctl(verb, reader.store, status=1).stderr
    assert {method for method, *_ in server.requests} == {"GET"}


def test_a_passphrase_command_may_ask_on_the_terminal(sandbox, bucket):
    keyboard, terminal = pty.openpty()
    volume = bucket.volume()
    words = [locate("mkfs.dedupfs"), volume.store, "--remote", bucket.url, *bucket.access[:2]]
    words += ["--passphrase-command", "head -n 1 /dev/tty"]
    process = sandbox.start("setsid", "--ctty", "--wait", *words, stdin=terminal)
    os.write(keyboard, f"{PASSPHRASE}\n".encode())
    assert process.wait(60) == 0
    os.close(terminal)
    os.close(keyboard)
    assert volume.mount().stat()["remote_is_encrypted"]


def test_a_command_that_is_given_up_on_leaves_nothing_on_the_terminal(sandbox, bucket):
    keyboard, terminal = pty.openpty()
    sandbox.callback(os.close, keyboard)
    sandbox.callback(os.close, terminal)
    words = [locate("mkfs.dedupfs"), "store", "--remote", bucket.url, *bucket.access[:2]]
    words += ["--passphrase-command", "trap '' HUP; exec 3>lock; flock 3; sleep 20 & yes"]
    options = {"stdin": terminal, "stderr": terminal, "cwd": sandbox.path}
    assert sandbox.start("setsid", "--ctty", "--wait", *words, **options).wait(60) == 1
    run("flock", "--timeout", 10, sandbox / "lock", "true")


@pytest.mark.root
def test_a_command_that_may_not_be_killed_is_given_up_on_all_the_same(sandbox, bucket):
    words = [locate("mkfs.dedupfs"), "store", "--remote", bucket.url, *bucket.access[:2]]
    command = "yes | head -c 9999; while test -e $PWD; do sleep 0.1; done"
    words += ["--passphrase-command", f"exec setpriv --reuid=65534 sh -c '{command}' 2>/dev/null"]
    result = run("setpriv", "--bounding-set=-kill", *words, status=1, cwd=sandbox.path)
    assert "printed more than" in result.stderr


def test_a_failing_passphrase_command_fails_under_a_parent_that_ignores_children(sandbox, bucket):
    words = [locate("mkfs.dedupfs"), "store", "--remote", bucket.url, *bucket.access[:2]]
    words += ["--passphrase-command", "echo sealed; exit 1"]
    result = run("env", "--ignore-signal=CHLD", *words, status=1, cwd=sandbox.path)
    assert "exited with 1" in result.stderr


@pytest.mark.parametrize("way", ["home", "link", "later link"])
def test_the_aws_files_are_not_read_through_the_volumes_own_mount(
    sandbox, server, bucket, monkeypatch, way
):
    volume = bucket.make("local_size=0")
    (volume / ".aws").mkdir()
    (volume / ".aws/credentials").write_text("[default]\nregion = on-the-volume\n")
    (volume / "file").write_bytes(noise(MIB))
    volume.unmount()
    identities(server)
    with monkeypatch.context() as patch:
        if way == "home":
            shutil.copytree(sandbox / "home/.aws", volume / ".aws")
            patch.setenv("HOME", str(volume.path))
        elif way == "link":
            (sandbox / "home/.aws/config").symlink_to(volume / ".aws/credentials")
        volume.mount()
    if way == "later link":
        (sandbox / "home/.aws/config").symlink_to(volume / ".aws/credentials")
    assert sandbox.start("cp", volume / "file", sandbox / "copy").wait(60) == 0
    assert identities(server) == {("test", "us-east-1")}


@pytest.mark.root
def test_nor_through_a_bind_mount_that_outlasts_the_first(sandbox, server, bucket):
    volume = bucket.make("local_size=0")
    (volume / "config").write_text("[default]\nregion = on-the-volume\n")
    (volume / "file").write_bytes(noise(MIB))
    volume.remount()
    identities(server)
    (sandbox / "home/.aws/config").touch()
    sandbox.mount(sandbox / "home/.aws/config", "--bind", volume / "config")
    first, volume.path = volume.path, sandbox.directory("moved")
    run("mount", "--bind", first, volume.path)
    mounts.detach(first)
    assert sandbox.start("cp", volume / "file", sandbox / "copy").wait(60) == 0
    assert identities(server) == {("test", "us-east-1")}
