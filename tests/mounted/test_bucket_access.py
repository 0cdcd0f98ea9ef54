"""Passphrases and endpoints."""

import codecs
import os
import pty
import shutil

import pytest

from support.commands import run
from support.faulty_s3 import FaultyS3
from support.refusal import assert_refused
from support.s3 import PASSPHRASE, SECRET_KEY


def mkfs_words(bucket, *words):
    return ["mkfs.dedupfs", "store", "--remote", bucket.url, "--endpoint", bucket.endpoint, *words]


def test_a_passphrase_file_means_the_same_however_it_was_saved(bucket):
    volume = bucket.make()
    for saved in [
        PASSPHRASE.encode(),
        f"{PASSPHRASE}\r\n".encode(),
        codecs.BOM_UTF8 + f"{PASSPHRASE} \n\t\n".encode(),
        codecs.BOM_UTF16_LE + f"{PASSPHRASE}\r\n".encode("utf-16-le"),
        codecs.BOM_UTF16_BE + PASSPHRASE.encode("utf-16-be"),
    ]:
        bucket.passphrase_file.write_bytes(saved)
        assert volume.remount().stat()["remote_is_encrypted"]


def test_a_passphrase_is_asked_for_on_a_terminal(sandbox, bucket):
    def typing(times, *words):
        keyboard, terminal = pty.openpty()
        process = sandbox.start(*words, stdin=terminal, stderr=terminal, start_new_session=True)
        os.close(terminal)
        shown = b""
        for count in range(times):
            while shown.lower().count(b"passphrase: ") <= count:
                shown += os.read(keyboard, 1000)
            os.write(keyboard, f"{PASSPHRASE}\n".encode())
        assert process.wait() == 0
        os.close(keyboard)

    volume = bucket.volume()
    typing(2, "mkfs.dedupfs", volume.store, "--remote", bucket.url, "--endpoint", bucket.endpoint)
    typing(1, "dedupfs", volume.store, volume.path)
    run("dedupfs-ctl", "unmount", volume.path)
    assert volume.mount().stat()["remote_is_encrypted"]


def test_a_changed_passphrase_opens_store_and_bucket_and_the_old_one_neither(sandbox, bucket):
    volume = bucket.make()
    (volume / "file").write_text("content")
    volume.unmount()
    old = shutil.copy(bucket.passphrase_file, sandbox / "old")
    bucket.passphrase_file.write_text("another")
    change = ["--passphrase-file", old, "--new-passphrase-file", bucket.passphrase_file]
    run("dedupfs-ctl", "passphrase", volume.store, *change)

    mount = ["dedupfs", volume.store, volume.path, "-o"]
    attach = ["dedupfs-ctl", "attach", bucket.url, "store", "--endpoint", bucket.endpoint]
    for words in (
        [*mount, f"passphrase_file={old}"],
        [*mount, f"ro,passphrase_file={old}"],
        [*attach, "--passphrase-file", old],
    ):
        result = run(*words, status=1, cwd=sandbox.path)
        assert result.stderr == f"{words[0]}: the passphrase is wrong\n"
    assert not (sandbox / "store").exists()
    assert (bucket.attach() / "file").read_text() == "content"


def test_no_secret_reaches_store_or_the_log(server, bucket):
    volume = bucket.make()
    (volume / "file").write_text("content")
    server.fault = lambda request: (403, "AccessDenied")
    volume.unmount()
    server.fault = lambda request: None
    kept = b"".join(path.read_bytes() for path in volume.store.rglob("*") if path.is_file())
    assert "AccessDenied" in volume.log()
    for secret in (PASSPHRASE, SECRET_KEY):
        assert secret.encode() not in kept and secret not in volume.log()


def test_without_encryption_packs_are_uploaded_as_they_are(sandbox, bucket):
    volume = sandbox.volume()
    volume.mkfs("--remote", bucket.url, "--endpoint", bucket.endpoint, "--no-encryption").mount()
    (volume / "file").write_text("for all to see")
    volume.unmount()
    (pack,) = bucket.names("packs/")
    assert b"for all to see" in bucket[pack]
    attach = ["dedupfs-ctl", "attach", bucket.url, "store"]
    assert "is not encrypted" in run(*attach, *bucket.access, status=1, cwd=sandbox.path).stderr
    assert "is not encrypted" in run(*attach, *bucket.access[:2], cwd=sandbox.path).stdout


def test_bad_requests_are_refused_and_leave_nothing(sandbox, bucket):
    (sandbox / "empty").write_text("\n")
    (sandbox / "long").write_text("x" * 5000)
    (sandbox / "cp1252").write_text(PASSPHRASE, encoding="cp1252")
    (sandbox / "lines").write_text("secret\n# for the backups\n")
    (sandbox / "joiner").write_text("secret\N{ZERO WIDTH JOINER}")
    (sandbox / "filler").write_text("secret\N{HANGUL FILLER}")
    sandbox.directory("mount")
    no_bucket = ["mkfs.dedupfs", "store", "--remote", "s3://none/a", *bucket.access]
    for words, saying in [
        (mkfs_words(bucket), "a passphrase is needed"),
        (mkfs_words(bucket, "--passphrase-file", "empty"), "is empty"),
        (mkfs_words(bucket, "--passphrase-file", "long"), "longer than 4096 bytes"),
        (mkfs_words(bucket, "--passphrase-file", "missing"), "No such file"),
        (mkfs_words(bucket, "--passphrase-file", "cp1252"), "not UTF-8"),
        (mkfs_words(bucket, "--passphrase-file", "lines"), "more than one line"),
        (mkfs_words(bucket, "--passphrase-file", "joiner"), "U+200D"),
        (mkfs_words(bucket, "--passphrase-file", "filler"), "U+3164"),
        (no_bucket, "NoSuchBucket"),
        (["dedupfs", "store", "mount", "-o", "passphrase_file=empty"], "does not exist"),
    ]:
        assert_refused(sandbox, *words, saying=saying)
    for words, saying in [
        (["dedupfs", bucket.url, "mount"], "dedupfs-ctl attach"),
        (["dedupfs", "store", "mount", "-o", "copy_interval=1m"], "in seconds"),
        (no_bucket[:4], "requires --endpoint"),
        ([*no_bucket[:2], "--no-encryption"], "--remote"),
        ([*no_bucket[:3], "none/a", *bucket.access], "s3://BUCKET/PREFIX"),
    ]:
        assert_refused(sandbox, *words, saying=saying, status=2)
    assert bucket.names() == []


def test_a_fake_mount_tries_the_passphrase(sandbox, bucket):
    volume = bucket.make()
    volume.unmount()
    (sandbox / "wrong").write_text("another")
    fake = ["mount.dedupfs", "-f", volume.store, volume.path, "-o"]
    run(*fake, f"passphrase_file={bucket.passphrase_file}")
    for option, saying in [
        ("passphrase_file=wrong", "the passphrase is wrong"),
        ("passphrase_file=missing", "No such file"),
        ("defaults", "a passphrase is needed"),
    ]:
        assert_refused(sandbox, *fake, option, saying=saying, status=32)


def test_a_local_volume_takes_no_passphrase(sandbox):
    volume = sandbox.volume().mkfs()
    words = ["dedupfs", volume.store, volume.path, "-o", "passphrase_file=any"]
    assert_refused(sandbox, *words, saying="for a volume in a bucket")


@pytest.mark.programs("openssl")
def test_tls_is_verified(sandbox, bucket, monkeypatch):
    pem = sandbox / "server.pem"
    subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    run(
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "ed25519",
        "-nodes",
        *subject,
        "-keyout",
        pem,
        "-out",
        pem,
    )
    secure = sandbox.enter_context(FaultyS3(pem))
    secure.buckets[bucket.name] = {}
    bucket.endpoint = secure.endpoint
    assert_refused(sandbox, *mkfs_words(bucket, "--no-encryption"), saying="certificate")
    assert secure.requests == []
    monkeypatch.setenv("AWS_CA_BUNDLE", "server.pem")
    run(*mkfs_words(bucket, "--no-encryption"), cwd=sandbox.path)
    assert secure.buckets[bucket.name]


def test_a_missing_libcurl_is_no_reason_to_attach_anew(sandbox, bucket, monkeypatch):
    volume = bucket.make()
    volume.unmount()
    (sandbox.directory("libraries") / "libcurl.so.4").touch()
    monkeypatch.setenv("LD_LIBRARY_PATH", str(sandbox / "libraries"))
    words = ["fsck.dedupfs", "--passphrase-file", bucket.passphrase_file, volume.store]
    said = run(*words, status=8).stderr
    assert "cannot load libcurl" in said and "anew" not in said
    monkeypatch.delenv("LD_LIBRARY_PATH")
