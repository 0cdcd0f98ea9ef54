"""A mounted volume in a bucket whose server misbehaves."""

import errno
import os
import queue
import random
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.commands import run, wait_until
from support.data import MIB, assert_holds, describe_tree, make_tree, noise


def size_of(directory):
    return int(run("du", "-sB1", directory).stdout.split()[0])


@pytest.mark.concurrent
def test_errors_that_may_pass_are_tried_again(server, bucket):
    generator = random.Random(1)
    faults = [
        "cut",
        "cut reply",
        (500, "InternalError"),
        (503, "SlowDown"),
        (400, "RequestTimeout"),
    ]

    def fault(request):
        is_ranged = "Range" in request.headers
        choice = generator.choice(faults + ([] if is_ranged else ["login page"]))
        return choice if generator.random() < 0.15 and request.command != "DELETE" else None

    server.fault = fault
    volume = bucket.make("local_size=0")
    (make_tree(volume / "tree") / "large").write_bytes(noise(20 * MIB))
    expected = describe_tree(volume / "tree")
    volume.unmount()
    shutil.rmtree(volume.store)
    assert describe_tree(bucket.attach() / "tree") == expected


@pytest.mark.concurrent
def test_an_outage_stops_only_uncached_reads_and_is_caught_up_with_unasked(server, bucket):
    volume = bucket.make("local_size=0,copy_interval=1")
    (volume / "old").write_bytes(noise(MIB, 1))
    volume.remount()

    server.fault = lambda request: (503, "ServiceUnavailable")
    (volume / "new").write_bytes(noise(40 * MIB, 2))
    volume.sync()
    with pytest.raises(OSError) as failure:
        (volume / "old").read_bytes()
    assert failure.value.errno == errno.EIO
    assert "HTTP 503" in run("dedupfs-ctl", "checkpoint", volume.path, status=1).stderr
    assert "HTTP 503" in run("dedupfs-ctl", "scrub", volume.path, status=1).stderr
    figures = volume.stat()
    assert figures["to_upload_bytes"] > 40 * MIB and not figures["remote_is_complete"]
    assert "HTTP 503" in figures["upload_error"]

    server.fault = lambda request: None
    wait_until(lambda: volume.stat()["remote_is_complete"], "the bucket has caught up")
    assert volume.stat()["to_upload_bytes"] == 0
    assert_holds(volume / "old", noise(MIB, 1))
    volume.kill()
    shutil.rmtree(volume.store)
    assert_holds(bucket.attach("--force") / "new", noise(40 * MIB, 2))


@pytest.mark.parametrize(
    "fault", [(403, "RequestTimeTooSkewed"), (403, "QuotaExceeded"), (507, "XMinioStorageFull")]
)
def test_a_refusal_that_someone_will_mend_is_an_outage(server, bucket, fault):
    volume = bucket.make()
    volume.unmount()
    server.fault = lambda request: fault
    (volume.mount() / "file").write_text("content")
    assert fault[1] in volume.stat()["upload_error"] and fault[1] in volume.log()
    server.fault = lambda request: None
    run("dedupfs-ctl", "checkpoint", volume.path)
    assert volume.stat()["upload_error"] == ""


@pytest.mark.exhaustive
def test_a_reply_that_only_trickles_is_given_up_and_asked_for_again(server, bucket):
    volume = bucket.make("local_size=0")
    (volume / "file").write_bytes(noise(MIB))
    volume.remount()
    faults = ["trickle"]
    server.fault = lambda request: faults.pop() if faults and "/packs/" in request.path else None
    assert_holds(volume / "file", noise(MIB))
    assert faults == []


def test_an_expired_token_a_redirection_and_a_gateways_error_are_waited_out(server, bucket):
    volume = bucket.make()
    volume.unmount()
    faults = [(400, "ExpiredToken"), (307, "TemporaryRedirect"), (522, "")]
    server.fault = lambda request: faults.pop() if faults else None
    assert volume.mount().stat()["upload_error"] == "" and faults == []


def test_each_upload_has_the_checksum_that_object_lock_demands(server, bucket):
    server.requests.clear()
    volume = bucket.make()
    (volume / "file").write_text("content")
    volume.unmount()
    sums = [headers["Content-MD5"] for method, _, headers in server.requests if method == "PUT"]
    assert len(sums) > 3 and all(sums)


def test_a_checkpoint_finds_one_archived_pack_among_many(server, bucket):
    volume = bucket.make("local_size=0")
    for count in range(18):
        (volume / str(count)).write_bytes(noise(1000, count))
        run("dedupfs-ctl", "checkpoint", volume.path)
    for pack in bucket.names("packs/")[:6]:
        server.archived = {f"{bucket.PREFIX}/{pack}"}
        assert "archived" in run("dedupfs-ctl", "checkpoint", volume.path, status=1).stderr
    server.archived = set()
    run("dedupfs-ctl", "checkpoint", volume.path)


def test_an_emptied_bucket_is_filled_again_from_the_cache_when_asked(bucket):
    volume = bucket.make()
    (volume / "file").write_bytes(noise(MIB))
    volume.unmount()
    bucket.empty()
    mount = ["dedupfs", volume.store, volume.path, "-o", f"passphrase_file={bucket.passphrase_file}"]
    assert "dedupfs-ctl resync" in run(*mount, status=1).stderr
    run("dedupfs-ctl", "resync", volume.store, "--passphrase-file", bucket.passphrase_file)
    shutil.rmtree(volume.store)
    assert_holds(bucket.attach() / "file", noise(MIB))


def test_unmount_says_when_the_bucket_is_behind_and_fsck_does_not_call_that_damage(server, bucket):
    volume = bucket.make()
    (volume / "file").write_text("content")
    server.fault = lambda request: (403, "AccessDenied")
    assert "its bucket is behind" in run("dedupfs-ctl", "unmount", volume.path).stderr
    volume.wait_for_exit()
    assert "AccessDenied" in volume.fsck("-y", status=8).stderr
    assert "lacks the latest changes" in run("dedupfs-stat", volume.store).stdout
    server.fault = lambda request: None
    assert run("dedupfs-ctl", "unmount", volume.mount().path).stderr == ""
    volume.wait_for_exit()
    assert "nothing has changed since" in run("dedupfs-stat", volume.store).stdout


@pytest.mark.concurrent
def test_store_stays_near_local_size_while_more_than_that_is_written_and_read(bucket):
    volume = bucket.make("local_size=20M")
    for seed in range(4):
        (volume / str(seed)).write_bytes(noise(24 * MIB, seed))
    volume.remount()
    for seed in range(4):
        assert_holds(volume / str(seed), noise(24 * MIB, seed))
    volume.unmount()
    assert 10 * MIB < size_of(volume.store / "cache") <= 21 * MIB
    assert volume.stat()["disk_bytes"] == pytest.approx(size_of(volume.store), rel=0.02)
    assert volume.stat()["remote_bytes"] == pytest.approx(96 * MIB, rel=0.02)


def test_a_volume_outgrows_its_disk_unless_the_bucket_is_out_of_reach(sandbox, server, bucket):
    volume = bucket.make(store=sandbox.disk(64 * MIB).path / "store")
    (volume / "first").write_bytes(noise(150 * MIB, 1))
    server.fault = lambda request: (403, "AccessDenied")
    with pytest.raises(OSError) as failure:
        (volume / "second").write_bytes(noise(80 * MIB, 2))
    assert failure.value.errno == errno.ENOSPC
    server.fault = lambda request: None
    run("dedupfs-ctl", "checkpoint", volume.path)
    (volume / "third").write_bytes(noise(80 * MIB, 3))
    volume.remount()
    assert_holds(volume / "first", noise(150 * MIB, 1))
    assert_holds(volume / "third", noise(80 * MIB, 3))


@pytest.mark.parametrize("command", ["checkpoint", "scrub", "fsck"])
def test_lost_packs_are_saved_from_the_cache_of_a_disk_that_is_full(sandbox, bucket, command):
    disk = sandbox.disk(200 * MIB)
    volume = bucket.make(store=disk.path / "store")
    (volume / "file").write_bytes(noise(64 * MIB))
    volume.unmount()
    bucket.empty("packs/")
    room = os.statvfs(disk.path)
    run("fallocate", "-l", room.f_bavail * room.f_frsize - 4 * MIB, disk.path / "filler")
    if command == "fsck":
        volume.fsck("-y", status=1)
    else:
        volume.mount()
        run("dedupfs-ctl", command, volume.path, status=None)
        volume.unmount()
    shutil.rmtree(volume.store / "cache")
    assert_holds(volume.mount() / "file", noise(64 * MIB))


def test_reading_in_order_takes_few_requests_and_a_small_read_little_data(server, bucket):
    volume = bucket.make("local_size=0")
    (volume / "file").write_bytes(noise(64 * MIB))

    def ranges_for(read):
        volume.remount()
        server.requests.clear()
        with open(volume / "file", "rb", buffering=0) as file:
            read(file)
        ranges = [headers["Range"] for _, path, headers in server.requests if "/packs/" in path]
        return [1 - int(text[6:].split("-")[0]) + int(text.split("-")[1]) for text in ranges]

    whole = ranges_for(lambda file: [file.read(MIB) for _ in range(64)])
    assert len(whole) <= 48 and sum(whole) < 70 * MIB
    assert sum(ranges_for(lambda file: (file.seek(30 * MIB), file.read(1)))) < MIB


def test_a_read_that_waits_for_the_bucket_holds_up_no_other_file(server, bucket):
    volume = bucket.make("local_size=0")
    (volume / "far").write_bytes(noise(MIB))
    volume.remount()
    has_asked, may_answer = threading.Event(), threading.Event()

    def stall(request):
        if "Range" in request.headers:
            has_asked.set()
            may_answer.wait()

    server.fault = stall
    with ThreadPoolExecutor() as pool, open(volume / "far", "r+b") as far:
        try:
            reading = pool.submit(far.read)
            has_asked.wait()
            pool.submit(os.utime, volume / "far")
            with open(volume / "near", "w+b", buffering=0) as near:
                for _ in range(100):
                    near.write(b"x")
                    os.utime(volume / "near")
            assert not reading.done()
        finally:
            may_answer.set()
        assert reading.result() == noise(MIB)


def test_the_earlier_owner_stops_by_itself(bucket):
    first = bucket.make("copy_interval=1")
    bucket.attach("--force")
    wait_until(lambda: "now belongs to another STORE" in first.log(), "the first owner stops")
    with pytest.raises(OSError) as failure:
        (first / "file").touch()
    assert failure.value.errno == errno.EROFS
    assert "belongs to another STORE" in run("dedupfs-stat", first.path).stdout
    assert "unmounted" in run("dedupfs-ctl", "unmount", first.path, status=1).stderr
    first.wait_for_exit(1)


def test_gc_on_an_unmounted_store_empties_the_bucket(bucket):
    volume = bucket.make()
    (volume / "file").write_bytes(noise(MIB))
    volume.remount()
    (volume / "file").unlink()
    volume.unmount()
    assert len(bucket.names("packs/")) == 1
    run("dedupfs-ctl", "gc", volume.store, "--passphrase-file", bucket.passphrase_file)
    assert bucket.names("packs/") == []


@pytest.mark.parametrize("moment", ["list-type", "/catalogs/"])
def test_an_interrupted_attach_leaves_no_store_and_the_owner_as_it_was(
    sandbox, server, bucket, moment
):
    volume = bucket.make()
    volume.unmount()
    started = queue.Queue()

    def interrupt(request):
        if moment in request.path:
            server.fault = lambda request: None
            started.get().send_signal(signal.SIGTERM)

    server.fault = interrupt
    attach = sandbox.start("dedupfs-ctl", "attach", bucket.url, sandbox / "store", *bucket.access)
    started.put(attach)
    assert attach.wait() != 0 and not (sandbox / "store").exists()
    volume.mount()


@pytest.mark.parametrize("fault", ["cut reply", (503, "Unavailable"), (403, "AccessDenied")], ids=str)
def test_a_pack_that_the_server_always_fails_to_send_is_healed_by_a_new_copy(server, bucket, fault):
    volume = bucket.make("local_size=0")
    (volume / "old").write_bytes(noise(MIB))
    volume.remount()
    (pack,) = [name for objects in server.buckets.values() for name in objects if "/packs/" in name]
    server.fault = lambda request: fault if request.command == "GET" and pack in request.path else None
    volume.is_damaged = True
    report = run("dedupfs-ctl", "scrub", volume.path, status=4).stdout
    assert pack.rpartition("/")[2] in report and "/old" in report
    (volume / "new").write_bytes(noise(MIB))
    assert_holds(volume.remount() / "old", noise(MIB))


def test_a_check_that_records_no_damage_says_what_to_do_before_healing(server, bucket):
    volume = bucket.make("local_size=0")
    (volume / "file").write_bytes(noise(MIB))
    volume.unmount()
    bucket.empty("packs/")
    volume.is_damaged = True
    assert "before copying any in" in volume.fsck(status=4).stderr
    volume.mount(f"{volume.options},ro")
    assert "before copying any in" in run("dedupfs-ctl", "scrub", volume.path, status=4).stdout
