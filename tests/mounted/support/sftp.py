"""An OpenSSH server on loopback, and a home directory whose keys it takes."""

import shutil
import socket
from pathlib import Path

from support import needs
from support.commands import run, wait_until


class SshServer:
    def __init__(self, sandbox, monkeypatch, sftp_options=""):
        needs.root()
        needs.programs("sshd", "ssh-keygen")
        own, self.keys = sandbox.directory("sshd"), sandbox.directory("ssh-home") / ".ssh"
        self.keys.mkdir()
        monkeypatch.setenv("HOME", str(self.keys.parent))
        monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
        for key in (own / "host", self.keys / "id_ed25519"):
            run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.know(own / "host.pub")
        shutil.copy(self.keys / "id_ed25519.pub", own / "authorized")
        (own / "config").write_text(
            f"ListenAddress 127.0.0.1:{self.port}\nHostKey {own}/host\nPidFile {own}/pid\n"
            f"AuthorizedKeysFile {own}/authorized\nStrictModes no\nUsePAM no\n"
            f"Subsystem sftp internal-sftp {sftp_options}\n"
        )
        Path("/run/sshd").mkdir(exist_ok=True)
        self.process = sandbox.start(
            shutil.which("sshd"), "-D", "-E", own / "log", "-f", own / "config"
        )
        wait_until(lambda: (own / "pid").exists(), "sshd listens")

    def know(self, public_key):
        (self.keys / "known_hosts").write_text(f"[127.0.0.1]:{self.port} {public_key.read_text()}")

    def url(self, path):
        return f"sftp://127.0.0.1:{self.port}{path}"
