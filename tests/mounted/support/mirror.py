"""A mirror's place, and what is done with one."""

import json
import shutil

from support.commands import run, wait_until
from support.data import MIB, assert_holds, describe_tree, make_tree, noise
from support.load import Load, content


class Mirror:
    """Without `access`, it is not encrypted."""

    def __init__(self, sandbox, dest, *access):
        self.sandbox = sandbox
        self.dest = dest
        self.access = access

    def words(self, source, *flags):
        in_clear = [] if "--passphrase-file" in self.access else ["--no-encryption"]
        return ["dedupfs-ctl", "mirror", source, self.dest, *self.access, *in_clear, *flags]

    def update(self, source, *flags):
        return json.loads(run(*self.words(source, "--json", *flags)).stdout)

    def refusal(self, source, *flags):
        (line,) = run(*self.words(source, *flags), status=1).stderr.splitlines()
        return line

    def attach(self, *flags):
        volume = self.sandbox.volume()
        if "--local" not in flags and "--passphrase-file" in self.access:
            volume.fsck_options = self.access[-2:]
            volume.options = f"passphrase_file={self.access[-1]}"
        run("dedupfs-ctl", "attach", self.dest, volume.store, *self.access, *flags)
        return volume.mount()


def check_round_trip_under_load(sandbox, mirror):
    """Writers, snapshots and gc go on through three runs. Then STORE is lost."""
    volume = sandbox.volume().mount()
    (make_tree(volume / "tree") / "large").write_bytes(noise(40 * MIB))
    run("dedupfs-ctl", "snapshot", "create", volume.path, "then")
    (volume / "tree/linked").write_text("changed")
    trees = {name: describe_tree(volume / name) for name in ("tree", ".snapshots/then/tree")}
    load = Load(volume, 1)
    with load.running():
        try:
            for number in range(3):
                wait_until(lambda: load.errors or load.next_number > 30 * number, "files come")
                (volume / f"before-{number}").write_bytes(content(number))
                mirror.update(volume.path)
            assert not load.errors
        finally:
            volume.kill()
    shutil.rmtree(volume.store)

    for way in ("--read-only", "--local"):
        restored = mirror.attach(way)
        assert {name: describe_tree(restored / name) for name in trees} == trees
        for number in range(3):
            assert_holds(restored / f"before-{number}", content(number))
        for path in restored.path.glob("**/files/*"):
            assert content(int(path.name)).startswith(path.read_bytes()), path
        restored.close()
