"""Mirrors through the commands. tests/mirror/ has what needs no mount."""

import json
import os
import pty
import re
import shutil
import time

import pytest

from support.commands import run, wait_until
from support.data import KIB, MIB, assert_holds, describe_tree, make_tree, noise
from support.mirror import Mirror, check_round_trip_under_load
from support.sftp import SshServer
from support.users import OWNER


@pytest.fixture
def secret(sandbox):
    (sandbox / "passphrase").write_text("sesame\n")
    return ["--passphrase-file", sandbox / "passphrase"]


@pytest.fixture
def mirror(sandbox):
    return Mirror(sandbox, sandbox / "disk/mirror")


@pytest.mark.concurrent
def test_a_directory_restores_what_was_there_under_load(sandbox, secret):
    check_round_trip_under_load(sandbox, Mirror(sandbox, sandbox / "mirror", *secret))


@pytest.mark.exhaustive
def test_so_does_an_ssh_server(sandbox, secret, monkeypatch):
    url = SshServer(sandbox, monkeypatch).url(sandbox / 'new/a "b" c')
    check_round_trip_under_load(sandbox, Mirror(sandbox, url, *secret))


def test_an_ssh_server_must_be_known_and_take_the_key(sandbox, volume, monkeypatch):
    server = SshServer(sandbox, monkeypatch)
    mirror = Mirror(sandbox, server.url(sandbox / "mirror"))
    (server.keys / "id_ed25519").unlink()
    assert "takes no key" in mirror.refusal(volume.path)
    server.know(server.keys / "id_ed25519.pub")
    assert "known_hosts" in mirror.refusal(volume.path)
    (server.keys / "known_hosts").unlink()
    assert "known_hosts" in mirror.refusal(volume.path)
    assert not (sandbox / "mirror").exists()


def test_known_hosts_is_read_as_ssh_reads_it(sandbox, volume, monkeypatch):
    server = SshServer(sandbox, monkeypatch)
    mirror, known = Mirror(sandbox, server.url(sandbox / "mirror")), server.keys / "known_hosts"
    own = known.read_text()
    run("ssh-keygen", "-q", "-t", "ecdsa", "-N", "", "-f", sandbox / "other")
    other = (sandbox / "other.pub").read_text()
    known.write_text(f"other {other}{own}")
    run("ssh-keygen", "-H", "-f", known)
    known.write_text("no line at all\n" + known.read_text())
    assert mirror.update(volume.path)["has_changed"]
    known.write_text(f"127.0.0.1 {own.partition(' ')[2]}@revoked * {other}")
    assert not mirror.update(volume.path)["has_changed"]
    known.write_text(f"{own}@revoked * {own.partition(' ')[2]}")
    assert "known_hosts" in mirror.refusal(volume.path)


@pytest.mark.parametrize("forbidden", ["", "-P remove"])
def test_an_ssh_server_has_damage_replaced_and_keeps_what_it_may_not_have_synced(
    sandbox, volume, monkeypatch, forbidden
):
    mirror = Mirror(sandbox, SshServer(sandbox, monkeypatch, forbidden).url(sandbox / "mirror"))
    for seed in range(3):
        (volume / "file").write_bytes(noise(MIB, seed))
        run("dedupfs-ctl", "gc", volume.path)
        assert mirror.update(volume.path, "--keep-days", 0)["removed_bytes"] == 0
    for pack in sandbox.path.glob("mirror/packs/*"):
        pack.write_bytes(noise(pack.stat().st_size))
    stray = sandbox / f"mirror/packs/000000-{'0' * 64}"
    stray.touch()
    assert mirror.update(volume.path, "--verify")["replaced_objects"] == 1
    assert stray.exists() == bool(forbidden)
    assert_holds(mirror.attach("--local") / "file", noise(MIB, 2))


def test_a_place_that_has_gone_is_missed_by_each_of_its_names(sandbox, volume, monkeypatch):
    place = sandbox / "mirror"
    mirrors = [Mirror(sandbox, url) for url in (place, SshServer(sandbox, monkeypatch).url(place))]
    for mirror in mirrors:
        mirror.update(volume.path)
    shutil.rmtree(place)
    for mirror in mirrors:
        assert "is its disk mounted" in mirror.refusal(volume.path)


def test_a_plain_attach_makes_it_a_bucket_and_local_makes_that_local(volume, bucket, sandbox):
    mirror = Mirror(sandbox, bucket.url, *bucket.access)
    make_tree(volume / "tree")
    mirror.update(volume.path)
    owner = mirror.attach()
    (owner / "tree/more").write_bytes(noise(MIB))
    tree = describe_tree(owner / "tree")
    assert "local volume" in Mirror(sandbox, sandbox / "other").refusal(owner.path)
    owner.unmount()
    assert "not a mirror" in mirror.refusal(volume.path, "--force")
    local = mirror.attach("--local")
    assert describe_tree(local / "tree") == tree
    assert "remote" not in local.stat()


def test_an_earlier_state_outlasts_deleting_everything(volume, mirror):
    tree = describe_tree(make_tree(volume / "tree"))
    mirror.update(volume.path)
    shutil.rmtree(volume / "tree")
    run("dedupfs-ctl", "gc", volume.path)
    volume.unmount()
    assert mirror.update(volume.store)["has_changed"]
    assert mirror.update(volume.store)["sent_bytes"] == 0
    before, _ = run("dedupfs-ctl", "attach", mirror.dest, "--list").stdout.splitlines()
    assert describe_tree(mirror.attach("--local", "--at", before.split()[0]) / "tree") == tree
    assert os.listdir(mirror.attach("--read-only").path) == []
    run("dedupfs-ctl", "attach", mirror.dest, mirror.sandbox / "new", "--at", "@1", status=2)


def test_a_tenth_of_the_packs_come_back(sandbox, mirror):
    volume = sandbox.volume()
    for number in range(20):
        (volume.mount() / str(number)).write_bytes(noise(5 * MIB, number))
        volume.unmount()
    mirror.update(volume.store)
    for pack in volume.packs()[::10]:
        pack.unlink()
    volume.mount()
    run("dedupfs-ctl", "scrub", volume.path, status=4)
    healed = run("dedupfs-ctl", "scrub", volume.path, "--heal-from", mirror.dest).stdout
    assert "fetched 10.0 MiB" in healed
    for number in range(20):
        assert_holds(volume / str(number), noise(5 * MIB, number))
    assert volume.stat()["healed_bytes"] > 10 * MIB


def test_a_killed_run_goes_on_and_holds_no_packs(sandbox, volume, mirror):
    (volume / "old").write_bytes(noise(MIB, 1))
    mirror.update(volume.path)
    (volume / "new").write_bytes(noise(80 * MIB, 2))
    slow = sandbox.start(*mirror.words(volume.path, "--bwlimit", "1M"))
    wait_until(lambda: list(mirror.dest.glob("packs/*.draft-*")), "it sends")
    (volume / "old").unlink()
    assert "mirror is being sent" in run("dedupfs-ctl", "gc", volume.path).stdout
    assert "another run" in mirror.refusal(volume.path)
    slow.kill()
    slow.wait()
    assert os.listdir(mirror.attach("--local").path) == ["old"]
    assert "mirror" not in run("dedupfs-ctl", "gc", volume.path).stdout
    mirror.update(volume.path)
    assert not [*mirror.dest.glob("*/*.draft-*"), *volume.store.glob("mirrors/handover-*")]
    assert_holds(mirror.attach("--local") / "new", noise(80 * MIB, 2))


def test_a_full_or_unmounted_disk(sandbox):
    disk = sandbox.disk(40 * MIB)
    volume, mirror = sandbox.volume().mount(), Mirror(sandbox, disk.path)
    (volume / "small").write_bytes(noise(MIB))
    mirror.update(volume.path)
    (volume / "large").write_bytes(noise(60 * MIB, 1))
    assert "No space left" in mirror.refusal(volume.path)
    assert os.listdir(mirror.attach("--local").path) == ["small"]
    (volume / "large").write_bytes(noise(20 * MIB, 2))
    run("dedupfs-ctl", "gc", volume.path)
    mirror.update(volume.path)
    assert_holds(mirror.attach("--local") / "large", noise(20 * MIB, 2))

    disk.unmount()
    assert "is its disk mounted" in mirror.refusal(volume.path)
    assert os.listdir(disk.path) == []


def test_it_is_not_put_inside_the_volume(sandbox, volume):
    for inside in (volume / "mirror", volume.store / "mirror"):
        assert "inside" in Mirror(sandbox, inside).refusal(volume.path)
        assert not inside.exists()


def test_stat_shows_the_age_of_each(sandbox, volume):
    assert volume.stat()["mirrors"] == []
    mirrors = [Mirror(sandbox, sandbox / name) for name in ("one", 'tw"o\udcff')]
    start = time.time()
    for mirror in mirrors:
        mirror.update(volume.path)
    listed = volume.stat()["mirrors"]
    assert [one["dest"] for one in listed] == [f"{sandbox.path}/one", f'{sandbox.path}/tw"o\\xff']
    assert all(one["is_complete"] and one["age_seconds"] <= time.time() - start + 1 for one in listed)
    assert f"The mirror in {sandbox.path}/one is" in run("dedupfs-stat", volume.path).stdout
    metrics = run("dedupfs-stat", "--prometheus", volume.path).stdout
    assert re.search(r'^dedupfs_mirror_age_seconds\{.*/tw\\"o\\\\xff"\} \d+$', metrics, re.M)
    run(*mirrors[1].words(volume.path, "--forget"))
    assert len(volume.stat()["mirrors"]) == 1


def test_a_terminal_shows_the_rate_and_the_time_left(sandbox, volume, mirror):
    for seed in range(6):
        (volume / str(seed)).write_bytes(noise(100 * KIB * (seed + 1), seed))
        volume.remount()
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as screen:
        words = mirror.words(volume.path, "--bwlimit", "700K")
        process = sandbox.start(*words, stderr=theirs, env=os.environ | {"TERM": "xterm"})
        assert process.wait() == 0
        assert re.search(rb"% of 2\.\d MiB, [\d.]+ .iB/s, \d+ seconds? left", screen.read(65536))
    os.close(theirs)


@pytest.mark.root
def test_what_root_leaves_in_a_users_store_is_that_users(sandbox):
    sandbox.open_fuse_to_all()
    volume = sandbox.volume(user=OWNER).mkfs()
    Mirror(sandbox, sandbox / "mirror").update(volume.store)
    assert {path.stat().st_uid for path in volume.store.rglob("*")} == {OWNER.uid}
    assert len(json.loads(volume.run("dedupfs-stat", "--json", volume.store).stdout)["mirrors"]) == 1
