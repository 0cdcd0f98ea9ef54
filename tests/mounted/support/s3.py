"""A bucket as its provider sees it, and the volumes that live in one."""

import base64
import hashlib
import os
import subprocess
import uuid
from urllib.parse import quote
from xml.etree import ElementTree

from support.commands import run

ACCESS_KEY = "test"
SECRET_KEY = "testsecret"
PASSPHRASE = "correct horse \N{LATIN SMALL LETTER E WITH ACUTE}"


def use_own_credentials(sandbox, monkeypatch):
    """Nothing of the user's own AWS setup can reach a test, and no request can leave loopback."""
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    home = sandbox.directory("home")
    (home / ".aws").mkdir()
    (home / ".aws/credentials").write_text(
        f"[default]\naws_access_key_id = {ACCESS_KEY}\naws_secret_access_key = {SECRET_KEY}\n"
    )
    monkeypatch.setenv("HOME", str(home))


class Bucket:
    """A new bucket on a server. Names are relative to `PREFIX`."""

    PREFIX = "some/prefix"

    def __init__(self, sandbox, endpoint, locks_for_days=None):
        self.sandbox = sandbox
        self.endpoint = endpoint
        self.name = uuid.uuid4().hex
        self.url = f"s3://{self.name}/{self.PREFIX}"
        self.passphrase_file = sandbox / "passphrase"
        self.passphrase_file.write_text(PASSPHRASE + "\n")
        self.access = ["--endpoint", endpoint, "--passphrase-file", self.passphrase_file]
        if locks_for_days:
            self._make_with_object_lock(locks_for_days)
        else:
            self._request("PUT", "")

    def volume(self, options="", **arguments):
        """One that is yet to be made or attached."""
        options = f"passphrase_file={self.passphrase_file},{options}"
        volume = self.sandbox.volume(options=options, **arguments)
        volume.fsck_options = self.access[2:]
        return volume

    def make(self, options="", **arguments):
        return self.volume(options, **arguments).mkfs("--remote", self.url, *self.access).mount()

    def attach(self, *flags, options=""):
        volume = self.volume(options)
        run("dedupfs-ctl", "attach", self.url, volume.store, *self.access, *flags)
        return volume.mount()

    def names(self, start=""):
        names, token = [], None
        while token != "":
            query = f"continuation-token={quote(token, safe='')}&" if token else ""
            query += f"list-type=2&prefix={quote(f'{self.PREFIX}/{start}', safe='')}"
            page = ElementTree.fromstring(self._request("GET", f"?{query}"))
            names += [key.text[len(self.PREFIX) + 1 :] for key in page.findall(".//{*}Key")]
            token = page.findtext("{*}NextContinuationToken", "")
        return names

    def __getitem__(self, name):
        return self._request("GET", f"/{self.PREFIX}/{name}")

    def __setitem__(self, name, content):
        self._request("PUT", f"/{self.PREFIX}/{name}", content)

    def copy(self):
        other = Bucket(self.sandbox, self.endpoint)
        for name in self.names():
            other[name] = self[name]
        return other

    def fill(self, start, count):
        self._request("PUT", f"/{self.PREFIX}/{start}[1-{count}]", b"")

    def empty(self, start=""):
        self._request("DELETE", f"/{self.PREFIX}/{{{','.join(self.names(start))}}}")

    def _make_with_object_lock(self, days):
        self._request("PUT", "", header="x-amz-bucket-object-lock-enabled: true")
        rule = (
            "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled><Rule>"
            f"<DefaultRetention><Mode>COMPLIANCE</Mode><Days>{days}</Days></DefaultRetention>"
            "</Rule></ObjectLockConfiguration>"
        ).encode()
        md5 = base64.b64encode(hashlib.md5(rule).digest()).decode()
        self._request("PUT", "?object-lock=", rule, header=f"Content-MD5: {md5}")

    def _request(self, method, target, content=None, header=None):
        words = ["curl", "-sS", "--fail-with-body", "-X", method]
        words += ["--aws-sigv4", "aws:amz:us-east-1:s3", "-u", f"{ACCESS_KEY}:{SECRET_KEY}"]
        words += ["-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"]
        if header:
            words += ["-H", header]
        if content is not None:
            words += ["-H", "Content-Type: application/octet-stream", "--data-binary", "@-"]
        words.append(f"{self.endpoint}/{self.name}{target}")
        return subprocess.run(words, input=content, stdout=subprocess.PIPE, check=True).stdout
