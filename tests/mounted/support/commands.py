"""Running our commands, and other programs."""

import os
import subprocess
import time
from pathlib import Path

DIRECTORY_VARIABLE = "DEDUPFS_COMMANDS"
NAMES = ["dedupfs", "dedupfs-chunk", "dedupfs-ctl", "dedupfs-stat"]
NAMES += ["fsck.dedupfs", "mkfs.dedupfs", "mount.dedupfs", "umount.dedupfs"]

# Only a hang should ever reach this.
PATIENCE_SECONDS = 180


def locate(program):
    """The built command of that name, or else the name as it is."""
    directory = Path(os.environ[DIRECTORY_VARIABLE])
    for path in (directory / program, directory / "chunk" / program):
        if "dedupfs" in path.name and path.is_file():
            return path
    return program


def start(program, *arguments, user=None, **options):
    """Like Popen. Prefer `Sandbox.start`, which also ends the process."""
    if user is not None:
        options.update(user=user.uid, group=user.gid, extra_groups=list(user.groups))
    options.setdefault("stdin", subprocess.DEVNULL)
    words = [str(word) for word in (locate(program), *arguments)]
    return subprocess.Popen(words, text=True, errors="surrogateescape", **options)


def run(program, *arguments, status=0, **options):
    """Runs a program to its end and checks its exit status, unless `status` is None."""
    options.setdefault("stdout", subprocess.PIPE)
    with start(program, *arguments, stderr=subprocess.PIPE, **options) as process:
        try:
            stdout, stderr = process.communicate(timeout=PATIENCE_SECONDS)
        finally:
            process.kill()
    if status is not None:
        assert process.returncode == status, f"{' '.join(process.args)}\n{stdout}{stderr}"
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.005)
