"""Against a real S3 server. DEDUPFS_CRASH_ROUNDS=50 runs more kills of each kind."""

import errno
import hashlib
import json
import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from support import needs
from support.commands import locate, run, wait_until
from support.data import MIB, assert_holds, describe_tree, make_tree, noise
from support.mirror import Mirror, check_round_trip_under_load
from support.refusal import assert_refused
from support.s3 import PASSPHRASE, Bucket

pytestmark = pytest.mark.ceph

SCRIPT = Path(__file__).parents[1] / "s3-server"
ROUNDS = int(os.environ.get("DEDUPFS_CRASH_ROUNDS", "3"))


class Ceph:
    def __init__(self, home):
        self.home = home
        self.endpoint = None

    def tell(self, verb):
        return run(SCRIPT, verb, self.home).stdout.strip()

    def set_quota(self, bucket, size):
        words = ["--quota-scope=bucket", f"--bucket={bucket.name}", f"--max-size={size}"]
        for verb in ("set", "enable"):
            run("radosgw-admin", "-c", self.home / "ceph.conf", "quota", verb, *words)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    needs.programs("ceph", "ceph-mon", "ceph-osd", "radosgw")
    ceph = Ceph(tmp_path_factory.mktemp("ceph"))
    try:
        ceph.endpoint = ceph.tell("start")
        yield ceph
    finally:
        ceph.tell("stop")
        shutil.rmtree(ceph.home)


def test_the_bucket_and_the_passphrase_bring_back_every_file_and_snapshot(sandbox, bucket):
    volume = bucket.make("local_size=16M")
    (make_tree(volume / "tree") / "large").write_bytes(noise(50 * MIB))
    run("dedupfs-ctl", "snapshot", "create", volume.path, "then")
    with open(volume / "tree/large", "r+b") as file:
        file.write(noise(MIB, 1))
    trees = {name: describe_tree(volume / name) for name in ("tree", ".snapshots/then/tree")}
    run("dedupfs-ctl", "checkpoint", volume.path)
    volume.kill()
    shutil.rmtree(volume.store)

    refusal = run("dedupfs-ctl", "attach", bucket.url, sandbox / "a", *bucket.access, status=1)
    assert "--force" in refusal.stderr and not (sandbox / "a").exists()
    attached = bucket.attach("--force", options="local_size=16M")
    assert {name: describe_tree(attached / name) for name in trees} == trees


def test_a_wrong_key_is_refused_by_name(sandbox, bucket, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "test")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    words = ["mkfs.dedupfs", "store", "--remote", bucket.url, *bucket.access]
    assert_refused(sandbox, *words, saying="SignatureDoesNotMatch")


def test_a_listing_of_more_than_one_page_is_read_whole(sandbox, bucket):
    volume = bucket.make()
    (volume / "file").write_text("content")
    volume.unmount()
    # These sort before the pack, which fsck would then miss.
    bucket.fill("packs/-", 1100)
    volume.fsck()
    assert len(bucket.names("packs/")) == 1101


class Generations:
    """Directories that appear whole, each of which keeps half of the files of the one before."""

    def __init__(self, volume):
        self.volume = volume
        self.newest = 0

    @staticmethod
    def files_of(generation):
        seeds = [generation, -(generation // 2), 1000 + generation, 2000 + (generation + 1) // 2]
        return {str(index): noise(5 * MIB, str(seed)) for index, seed in enumerate(seeds)}

    def add(self):
        (self.volume / "draft").mkdir()
        for name, content in self.files_of(self.newest + 1).items():
            (self.volume / "draft" / name).write_bytes(content)
        self.newest += 1
        (self.volume / "draft").rename(self.volume / str(self.newest))
        shutil.rmtree(self.volume / str(self.newest - 1), ignore_errors=True)
        self.volume.sync()

    @classmethod
    def verified_in(cls, volume):
        newest = max(int(name) for name in os.listdir(volume.path) if name.isdigit())
        for name, content in cls.files_of(newest).items():
            assert_holds(volume / str(newest) / name, content)
        return newest


@pytest.mark.parametrize("victim", ["daemon", "gateway", "both"])
def test_a_kill_during_uploading_or_reclaiming_loses_nothing(sandbox, server, bucket, victim):
    generator = random.Random(victim)
    volume = bucket.make("local_size=16M")
    generations = Generations(volume)
    generations.add()
    run("dedupfs-ctl", "gc", volume.path)
    for _ in range(ROUNDS):
        generations.add()
        started = time.monotonic()
        run("dedupfs-ctl", "gc", volume.path)
        gc_seconds = time.monotonic() - started
        complete = generations.newest

        generations.add()
        gc = sandbox.start("dedupfs-ctl", "gc", volume.path, stdout=subprocess.DEVNULL)
        time.sleep(generator.uniform(0, gc_seconds))
        if victim != "daemon":
            server.tell("crash")
        if victim == "gateway":
            # It must not change the bucket while that is copied.
            volume.daemon.send(signal.SIGSTOP)
        else:
            volume.kill()
        if victim != "daemon":
            server.tell("revive")
        complete = generations.newest if gc.poll() == 0 else complete

        copy = bucket.copy()
        restored = copy.attach("--force")
        assert Generations.verified_in(restored) >= complete
        restored.close()
        shutil.rmtree(restored.store)
        copy.empty()

        if victim == "gateway":
            volume.daemon.send(signal.SIGCONT)
        gc.wait()
        if victim != "gateway":
            volume.fsck()
            volume.mount()
        assert Generations.verified_in(volume) == generations.newest
    run("dedupfs-ctl", "gc", volume.path)
    assert len(bucket.names("packs/")) == volume.stat()["packs"]


def test_the_bucket_shows_no_name_content_or_address(bucket):
    volume = bucket.make()
    name, content, value = noise(24, 1).hex(), noise(1000, 2), noise(32, 3)
    (volume / name).write_bytes(content)
    os.setxattr(volume / name, "user.marker", value)
    volume.unmount()
    address = hashlib.sha256(content).digest()
    markers = [name.encode(), content[:32], value, address]

    def found_in(stored):
        return [marker for marker in markers if marker in stored or marker.hex().encode() in stored]

    local = b"".join(path.read_bytes() for path in volume.store.rglob("*") if path.is_file())
    assert found_in(local) == markers
    assert found_in(b"".join(name.encode() + bucket[name] for name in bucket.names())) == []


def decrypt(key, name, stored):
    """Written from docs/format.md."""
    from cryptography.hazmat.primitives.ciphers.aead import AESGCM
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF

    plain = b""
    for number, start in enumerate(range(0, len(stored), 65584)):
        segment = stored[start : start + 65584]
        cipher = AESGCM(HKDF(SHA256(), 32, salt=segment[:32], info=name.encode()).derive(key))
        plain += cipher.decrypt(number.to_bytes(12, "little"), segment[32:], None)
    return plain


def test_the_format_page_is_enough_to_decrypt_a_pack(bucket):
    volume = bucket.make()
    (volume / "file").write_bytes(noise(200_000))
    volume.unmount()

    entry = max(bucket.names("log/"))
    header, body = bucket[entry].split(b"\n", 1)
    wrapping = json.loads(header)["key"]
    costs = {name: wrapping[name] for name in "nrp"}
    salt = bytes.fromhex(wrapping["salt"])
    stretched = hashlib.scrypt(PASSPHRASE.encode(), salt=salt, **costs, maxmem=128 * MIB, dklen=32)
    key = decrypt(stretched, "key", bytes.fromhex(wrapping["wrapped"]))
    assert json.loads(decrypt(key, entry, body))["is_released"]

    (name,) = bucket.names("packs/")
    pack, chunks = decrypt(key, name, bucket[name]), {}
    while pack.startswith(b"ddfc"):
        length = int.from_bytes(pack[17:21], "little")
        chunks[pack[21:29]], pack = pack[61 : 61 + length], pack[61 + length :]
    assert b"".join(sorted(chunks.values(), key=noise(200_000).index)) == noise(200_000)
    assert name.endswith(hashlib.sha256(pack).hexdigest())


@pytest.mark.parametrize("change", ["altered", "swapped"])
def test_changed_objects_are_rejected(sandbox, bucket, change):
    volume = bucket.make("local_size=0")
    for seed in range(2):
        (volume / str(seed)).write_bytes(noise(1000, seed))
        volume.remount()
    volume.unmount()
    volume.is_damaged = True

    def tamper(prefix):
        names = bucket.names(prefix)
        contents = [bucket[name] for name in names]
        assert len(names) >= 2
        for name, own, other in zip(names, contents, contents[1:] + contents[:1]):
            bucket[name] = other if change == "swapped" else own[:-1] + bytes([own[-1] ^ 1])

    tamper("packs/")
    volume.mount("ro," + volume.options)
    for seed in range(2):
        with pytest.raises(OSError) as failure:
            (volume / str(seed)).read_bytes()
        assert failure.value.errno == errno.EIO
    assert "has been altered" in volume.log()
    volume.unmount()
    assert "2 damaged files" in volume.fsck("--verify-data", status=4).stdout
    for prefix in ("catalogs/", "log/"):
        tamper(prefix)
        result = run("dedupfs-ctl", "attach", bucket.url, sandbox / "a", *bucket.access, status=1)
        assert prefix in result.stderr and "has been altered" in result.stderr


def test_two_readers_read_every_file_while_the_owner_writes(sandbox, bucket):
    owner = bucket.make()
    (make_tree(owner / "tree") / "large").write_bytes(noise(20 * MIB))
    tree = describe_tree(owner / "tree")
    run("dedupfs-ctl", "checkpoint", owner.path)
    script = """n=0; until [ -e "$1" ]; do
        n=$((n + 1)); head -c 1M /dev/urandom >"$0/$n" && dedupfs-ctl checkpoint "$0" || exit 1
    done""".replace("dedupfs-ctl", str(locate("dedupfs-ctl")))
    writer = sandbox.start("sh", "-c", script, owner.path, sandbox / "stop")
    wait_until((owner / "3").exists, "the owner is at work")
    readers = [bucket.attach("--read-only") for _ in range(2)]
    for reader in readers:
        assert describe_tree(reader / "tree") == tree
        assert_holds(reader / "2", (owner / "2").read_bytes())
    (sandbox / "stop").touch()
    assert writer.wait() == 0
    assert not owner.stat()["remote_is_superseded"]


def test_a_quota_is_reached_and_got_out_of(server, bucket):
    volume = bucket.make()
    for name in ("kept", "doomed"):
        (volume / name).write_bytes(noise(8 * MIB, name))
        run("dedupfs-ctl", "checkpoint", volume.path)
    server.set_quota(bucket, 15 * MIB)
    (volume / "new").write_bytes(noise(2 * MIB))
    assert "QuotaExceeded" in run("dedupfs-ctl", "checkpoint", volume.path, status=1).stderr
    volume.remount()
    assert "QuotaExceeded" in volume.stat()["upload_error"]
    assert "raise the quota" in run("dedupfs-ctl", "gc", volume.path, status=1).stderr

    (volume / "doomed").unlink()
    run("dedupfs-ctl", "gc", volume.path)
    run("dedupfs-ctl", "checkpoint", volume.path)
    assert describe_tree(bucket.attach("--read-only").path) == describe_tree(volume.path)


def test_a_bucket_with_object_lock_is_used(sandbox, server, bucket):
    locked = Bucket(sandbox, server.endpoint, locks_for_days=1)
    volume = locked.make()
    for name in ("kept", "doomed"):
        (volume / name).write_bytes(noise(MIB, name))
        run("dedupfs-ctl", "checkpoint", volume.path)
    (volume / "doomed").unlink()
    run("dedupfs-ctl", "gc", volume.path)
    assert len(locked.names("packs/")) == 1
    volume.unmount()
    assert_holds(locked.attach() / "kept", noise(MIB, "kept"))


@pytest.mark.parametrize(
    "prefix, addressing",
    [("a b+c%41&=?#/é\N{SNOWMAN}<\x01~*'", "path"), ("/../a//./", "path"), ("a b", "virtual")],
    ids=["signs", "dots", "virtual host"],
)
def test_any_prefix_and_either_addressing(server, bucket, prefix, addressing):
    bucket.url = f"s3://{bucket.name}/{prefix}"
    if addressing == "virtual":
        bucket.access[1] = server.endpoint.replace("127.0.0.1", "localhost")
    flags = ["--addressing", addressing]
    volume = bucket.volume().mkfs("--remote", bucket.url, *bucket.access, *flags).mount()
    for name in ("kept", "doomed"):
        (volume / name).write_bytes(noise(1000, name))
        run("dedupfs-ctl", "checkpoint", volume.path)
    (volume / "doomed").unlink()
    run("dedupfs-ctl", "gc", volume.path)
    volume.unmount()
    assert_holds(bucket.attach(*flags) / "kept", noise(1000, "kept"))


def test_a_mirror_restores_what_was_there_under_load(sandbox, bucket):
    check_round_trip_under_load(sandbox, Mirror(sandbox, bucket.url, *bucket.access))
