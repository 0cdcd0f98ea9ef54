"""The sh blocks of docs/recipes.md, run as written, with scratch directories over the machine's."""

import collections
import errno
import json
import os
import re
import shutil
import signal
from pathlib import Path

import pytest

from support import mounts, needs
from support.commands import run
from support.data import KIB, MIB, assert_holds, describe_tree, make_tree, noise
from support.syscalls import fails_with

pytestmark = [
    pytest.mark.installed,
    pytest.mark.root,
    pytest.mark.programs("findmnt", "flock", "rsync", "strace"),
]

PAGE = Path(__file__).parents[2] / "docs" / "recipes.md"
BLOCKS = re.findall(r"^```sh\n(.*?)^```$", PAGE.read_text(), re.MULTILINE | re.DOTALL)
# A block that is added to the page needs a name here, and a test.
SET_UP, TIMER, NIGHTLY, RESTORE, IMAGES, MIRROR, MIRROR_TIMERS, FROM_MIRROR = BLOCKS[:8]
COPY_STORE, SCRUB, HEAL_FROM_MIRROR, HEAL, REPAIR = BLOCKS[8:]

STORE, BACKUPS, COPY = Path("/srv/store"), Path("/srv/backups"), Path("/srv/store-copy")
PASSWD = Path("/etc/passwd")
# The calls by which rsync changes what a reader of the copy finds.
CHANGES = "/^(mkdir|rename|unlink|rmdir)"


class Machine:
    """Runs recipes. Its /run is scratch too, which keeps them from the machine's systemd."""

    def __init__(self, sandbox):
        self.sandbox = sandbox
        self._stand_ins = sandbox.directory("stand-ins")
        scratch = {Path("/", name): sandbox / name for name in "etc home run srv tmp".split()}
        if any(sandbox.path.is_relative_to(target) for target in scratch):
            pytest.skip("needs a TMPDIR outside the directories that it covers")
        for directory in scratch.values():
            directory.mkdir()
        shutil.copy("/etc/ld.so.cache", sandbox / "etc")
        for target, directory in scratch.items():
            run("mount", "--bind", directory, target)
        users = "".join(f"{noise(8, n).hex()}:x:{n}:{n}::/:/bin/sh\n" for n in range(1000, 1050))
        PASSWD.write_text(f"root:x:0:0::/root:/bin/sh\n{users}")
        Path("/etc/group").write_text("root:x:0:\n")
        Path("/etc/skel").mkdir()
        Path("/etc/skel/.profile").write_text("umask 022\n")
        make_tree(Path("/home/user"), files=10)

    def follow(self, recipe, status=0, shell="sh"):
        """The recipe has a process group to itself, so that `kill 0` reaches just that."""
        path = f"{self._stand_ins}:/usr/local/bin:/usr/local/sbin:/usr/bin:/usr/sbin:/bin:/sbin"
        options = {"env": os.environ | {"PATH": path}, "cwd": "/", "start_new_session": True}
        words = ["env", "--default-signal", *shell.split(), "-c", recipe]
        return run(*words, status=status, **options)

    def follow_and_fail(self, recipe, **options):
        result = self.follow(recipe, status=None, **options)
        assert result.returncode != 0, result.stdout + result.stderr
        return result

    def back_up(self, recipe=NIGHTLY):
        # rsync takes two times within one second for the same, and would not copy them.
        self.follow("find /etc /home -mmin -60 -exec touch -h --date=2001-01-01 {} +")
        return self.follow(recipe)

    def stand_in(self, program, script):
        """Recipes run `script` in place of `program`. $real is that, and $turn counts from 1."""
        path, turns = self._stand_ins / program, self._stand_ins / f"{program}.turns"
        turns.write_text("0\n")
        count = f"read turn <{turns}; turn=$((turn + 1)); echo $turn >{turns}"
        path.write_text(f"#!/bin/sh\nreal={shutil.which(program)}\n{count}\n{script}\n")
        path.chmod(0o755)

    def remove_stand_ins(self):
        for path in self._stand_ins.iterdir():
            path.unlink()

    def close(self):
        if mounts.at(BACKUPS):
            try:
                run("umount", BACKUPS)
            finally:
                if mounts.at(BACKUPS):
                    mounts.detach(BACKUPS, by_force=True)


@pytest.fixture
def machine(sandbox, installed):
    """As it is after the first recipe."""
    needs.fuse()
    machine = Machine(sandbox)
    sandbox.callback(machine.close)
    machine.follow(SET_UP, shell="sh -e")
    return machine


def snapshots():
    listed = json.loads(run("dedupfs-ctl", "snapshot", "list", BACKUPS, "--json").stdout)
    return [snapshot["name"] for snapshot in listed["snapshots"]]


def packs(store):
    return set(store.glob("chunks/??/[!.]*"))


def flip_a_bit(store, content):
    """In the middle of `content`, which must not compress. Returns the pack."""
    sample = content[len(content) // 2 :][:32]
    (pack,) = [pack for pack in packs(store) if sample in pack.read_bytes()]
    status, damaged = pack.stat(), bytearray(pack.read_bytes())
    damaged[damaged.index(sample)] ^= 1
    pack.write_bytes(damaged)
    os.utime(pack, ns=(status.st_atime_ns, status.st_mtime_ns))
    return pack


def remount():
    """This also seals a pack."""
    run("umount", BACKUPS)
    run("mount", BACKUPS)


def test_the_volume_comes_back_from_fstab(machine):
    (BACKUPS / "file").write_bytes(noise(MIB))
    run("umount", BACKUPS)
    run("mount", "--all")
    assert mounts.at(BACKUPS).source == str(STORE)
    assert "noatime" in mounts.at(BACKUPS).options
    assert_holds(BACKUPS / "file", noise(MIB))


@pytest.mark.programs("systemctl", "systemd-escape")
def test_the_timer_is_enabled(machine):
    machine.follow(TIMER)
    link = Path("/etc/systemd/system/timers.target.wants/dedupfs-scrub@srv-backups.timer")
    assert "OnCalendar=monthly" in link.read_text()


@pytest.mark.programs("mkfs.ext4", "debugfs")
def test_disk_images(machine):
    machine.follow(IMAGES, shell="sh -e")
    assert run("debugfs", "-R", "cat /.profile", BACKUPS / "guest.img").stdout == "umask 022\n"
    usage = json.loads(run("dedupfs-stat", "--json", BACKUPS / "guest.img").stdout)
    assert (usage["logical_bytes"], usage["exclusive_bytes"]) == (1024 * MIB, 0)


# Nightly backups


def assert_backed_up(name):
    for source in ("etc", "home"):
        assert describe_tree(BACKUPS / ".snapshots" / name / source) == describe_tree(f"/{source}")


def vanish(machine, path):
    """rsync lists the file, and finds it gone when it comes to open it."""
    fault = "-e trace=/^open -e inject=/^open:error=ENOENT"
    names = f"-P {path} -P {path.relative_to('/')} -P {path.name}"
    machine.stand_in("rsync", f'exec strace -f -o /dev/null {names} {fault} $real "$@"')


def test_each_night_takes_a_snapshot_and_prunes(machine):
    machine.back_up()
    (first,) = snapshots()
    assert_backed_up(first)
    # Two more on the same day, or across midnight, leave one to prune.
    for name in ("spare-1", "spare-2"):
        run("dedupfs-ctl", "snapshot", "create", BACKUPS, name)
    shutil.rmtree("/home/user/a")
    Path("/home/user/new").write_bytes(noise(MIB))
    machine.back_up()
    assert len(snapshots()) <= 2
    assert_backed_up(snapshots()[-1])


def test_restoring(machine):
    original = PASSWD.read_bytes()
    machine.back_up()
    run("dedupfs-ctl", "snapshot", "create", BACKUPS, "named")
    (BACKUPS / "etc/passwd").write_text("spoilt")
    machine.follow(RESTORE, shell="sh -e")
    assert_holds(Path("/tmp/passwd.restored"), original)
    assert describe_tree(BACKUPS / "etc.restored") == describe_tree("/etc")


def test_a_file_that_vanishes_does_not_cost_the_snapshot(machine):
    fleeting = Path("/home/user/fleeting")
    fleeting.write_text("soon gone")
    vanish(machine, fleeting)
    assert "vanished" in machine.back_up().stderr
    expected = describe_tree("/home")
    del expected["user/fleeting"]
    (name,) = snapshots()
    assert describe_tree(BACKUPS / ".snapshots" / name / "home") == expected


def test_any_other_failure_of_rsync_leaves_the_snapshots_alone(machine):
    for name in ("a", "b", "c"):
        run("dedupfs-ctl", "snapshot", "create", BACKUPS, name)
    for script in ("exit 1", "exit 11", "exit 12", "exit 20", "exit 23", "exit 25", "kill -9 $$"):
        machine.stand_in("rsync", script)
        machine.follow_and_fail(NIGHTLY)
        assert snapshots() == ["a", "b", "c"]

    # A file that vanishes must not hide one that cannot be replaced.
    Path("/home/user/fleeting").write_text("soon gone")
    vanish(machine, Path("/home/user/fleeting"))
    (BACKUPS / "etc").mkdir()
    (BACKUPS / "etc/passwd").touch()
    machine.sandbox.mount(BACKUPS / "etc/passwd", "--bind", "/etc/group")
    assert "vanished" in machine.follow_and_fail(NIGHTLY).stderr
    assert snapshots() == ["a", "b", "c"]


def test_a_source_with_its_own_snapshots(machine):
    for directory in ("/home/.snapshots/1", "/home/user/.snapshots/1"):
        Path(directory).mkdir(parents=True)
        Path(directory, "file").write_text("theirs")
    machine.back_up()
    assert_backed_up(snapshots()[-1])

    # With the slash, the top of the source is the top of the volume.
    machine.back_up(NIGHTLY.replace(" /etc /home ", " /home/ "))
    newest = BACKUPS / ".snapshots" / snapshots()[-1]
    assert os.listdir(newest) == ["user"]
    assert describe_tree(newest / "user") == describe_tree("/home/user")


def test_nothing_is_backed_up_into_the_bare_directory(machine):
    run("umount", BACKUPS)
    machine.follow_and_fail(NIGHTLY)
    assert os.listdir(BACKUPS) == []


def test_each_snapshot_has_its_own_inode_numbers(machine):
    (BACKUPS / "file").write_text("unchanged")
    for name in ("a", "b"):
        run("dedupfs-ctl", "snapshot", "create", BACKUPS, name)
    assert len({(BACKUPS / ".snapshots" / name / "file").stat().st_ino for name in "ab"}) == 2


# Mirrors


def lose_the_first_disk():
    run("umount", BACKUPS)
    shutil.rmtree(STORE)


@pytest.mark.programs("systemctl")
def test_the_timers_command_keeps_a_mirror_that_restores_everything(machine):
    machine.follow(MIRROR + MIRROR_TIMERS, shell="sh -e")
    machine.back_up()
    timer = Path("/etc/systemd/system/timers.target.wants/dedupfs-mirror@disk2.timer").resolve()
    unit = timer.with_suffix(".service").read_text().replace("%i", "disk2")
    settings, command = re.findall(r"^(?:EnvironmentFile|ExecStart)=(.*)", unit, re.MULTILINE)
    machine.follow(f". {settings} && {command}")
    lose_the_first_disk()
    machine.follow(FROM_MIRROR, shell="sh -e")
    assert_backed_up(snapshots()[-1])


def test_a_first_mirror_and_a_restore_that_are_killed_go_on(machine):
    (BACKUPS / "file").write_bytes(noise(40 * MIB))
    for recipe, place in [(MIRROR, "/srv/disk2/mirror/packs"), (FROM_MIRROR, f"{STORE}/chunks")]:
        machine.stand_in(
            "dedupfs-ctl",
            f'$real "$@" --bwlimit 8M & until [ -n "$(find {place} -type f)" ]; do sleep 0.1; done\n'
            "kill -9 $! && wait $!",
        )
        machine.follow_and_fail(recipe, shell="sh -e")
        machine.remove_stand_ins()
        machine.follow(recipe, shell="sh -e")
        assert_holds(BACKUPS / "file", noise(40 * MIB))
        if recipe == MIRROR:
            lose_the_first_disk()


# Copying a STORE


class Update:
    """A copy that is out of date: the volume has lost packs to gc since, and gained others."""

    def __init__(self, machine, disk_bytes=None, copy_has_crashed=False):
        self.machine = machine
        self.sandbox = machine.sandbox
        self.viewer = self.sandbox.directory("viewer")
        self.disk = disk_bytes and self.sandbox.disk(disk_bytes)
        if self.disk:
            COPY.symlink_to(self.disk.path / "copy")
        for seed, name in enumerate(["kept", "dropped"]):
            (BACKUPS / name).write_bytes(noise(200 * KIB, seed))
            remount()
        if copy_has_crashed:
            self.old = crash(self.sandbox)
        else:
            self.old = describe_tree(BACKUPS)
        run("umount", BACKUPS)
        run("cp", "-a", STORE, COPY.resolve())
        run("touch", "--date=yesterday", COPY / "catalog.db")

        run("mount", BACKUPS)
        (BACKUPS / "dropped").unlink()
        (BACKUPS / "added").write_bytes(noise(200 * KIB, 2))
        run("dedupfs-ctl", "gc", BACKUPS)
        self.new = describe_tree(BACKUPS)
        run("umount", BACKUPS)
        assert {pack.name for pack in packs(COPY)} - {pack.name for pack in packs(STORE)}
        for store in (STORE, COPY):
            run("cp", "-a", store.resolve(), self.sandbox / f"saved-{store.name}")
        self.rewind()

    def rewind(self):
        self.machine.remove_stand_ins()
        if mounts.at(BACKUPS):
            run("umount", BACKUPS)
        for store in (STORE, COPY):
            shutil.rmtree(store.resolve())
            run("cp", "-a", self.sandbox / f"saved-{store.name}", store.resolve())
        if self.disk:
            run("sync", "-f", COPY)
        run("mount", BACKUPS)

    def read_copy(self):
        run("mount", "-t", "dedupfs", "-o", "ro", COPY, self.viewer)
        try:
            return describe_tree(self.viewer)
        finally:
            run("umount", self.viewer)

    def state(self):
        tree = self.read_copy()
        assert tree in (self.old, self.new)
        return "old" if tree == self.old else "new"

    def finish(self):
        self.machine.remove_stand_ins()
        self.machine.follow(COPY_STORE)
        assert self.read_copy() == self.new == describe_tree(BACKUPS)
        assert not [*COPY.glob("*-wal"), *COPY.rglob(".*")]
        held = [{path.name for path in store.glob("chunks/*/*")} for store in (STORE, COPY)]
        assert held[0] == held[1]

    def points(self, program, calls):
        """Each of those calls in a whole run, as the program's turn, the call and its number."""
        log = self.sandbox / f"trace-{program}"
        self.machine.stand_in(program, f'exec strace -f -o {log}.$turn -e "{calls}" $real "$@"')
        self.machine.follow(COPY_STORE)
        points = set()
        for path in self.sandbox.path.glob(f"{log.name}.*"):
            # strace counts each call in each process apart.
            made = collections.Counter(re.findall(r"^(\d+) +(\w+)\(", path.read_text(), re.M))
            for (_, call), count in made.items():
                points |= {(path.suffix[1:], call, n + 1) for n in range(count)}
        assert points
        return sorted(points)

    def at_each_point(self, program, calls, fault, then=""):
        """For a loop that runs the recipe. The call meets `fault`; the script `then` follows."""
        for turn, call, number in self.points(program, calls):
            print(f"turn {turn} of {program}: {fault} at {call} number {number}")
            self.rewind()
            strace = f"strace -f -o /dev/null -e {call} -e inject={call}:{fault}:when={number}"
            script = f'[ $turn = {turn} ] || exec $real "$@"\n{strace} $real "$@"\n{then}'
            self.machine.stand_in(program, script)
            yield


def crash(sandbox):
    """Leaves a dead mount, with a file in the WAL and an open pack. Returns what the volume has."""
    run("umount", BACKUPS)
    volume = sandbox.volume(STORE, BACKUPS).mount()
    volume.is_damaged = True  # Some tests take its STORE away.
    (BACKUPS / "last").write_bytes(noise(200 * KIB, 3))
    tree = describe_tree(BACKUPS)
    volume.sync()
    volume.kill()
    assert (STORE / "catalog.db-wal").exists() and os.listdir(STORE / "chunks/open")
    return tree


def test_the_first_copy_can_be_killed_and_finished(machine):
    update = Update(machine)
    for call in ("mkdir", "rename"):
        shutil.rmtree(COPY)
        fault = f"-e /^{call} -e inject=/^{call}:signal=KILL:when=2"
        machine.stand_in("rsync", f'strace -f -o /dev/null {fault} $real "$@"; kill -KILL 0')
        machine.follow(COPY_STORE, status=-signal.SIGKILL)
        update.finish()


@pytest.mark.parametrize("copy_has_crashed", [False, True])
def test_an_update_that_is_killed(machine, copy_has_crashed):
    update = Update(machine, copy_has_crashed=copy_has_crashed)
    states = set()
    for _ in update.at_each_point("rsync", CHANGES, "signal=KILL", then="kill -KILL 0"):
        machine.follow(COPY_STORE, status=-signal.SIGKILL)
        states.add(update.state())
        update.finish()
    assert states == {"old", "new"}


def test_an_update_that_is_killed_while_it_folds_the_copy(machine):
    update = Update(machine, copy_has_crashed=True)
    for _ in update.at_each_point("dedupfs-ctl", CHANGES, "signal=KILL", then="kill -KILL 0"):
        machine.follow(COPY_STORE, status=-signal.SIGKILL)
        assert update.state() == "old"
        update.finish()


def test_an_update_in_which_one_file_fails(machine):
    """rsync goes on after that, and would delete what the old catalog needs."""
    update = Update(machine)
    for _ in update.at_each_point("rsync", "/^rename", "error=ENOSPC"):
        machine.follow_and_fail(COPY_STORE)
        assert mounts.at(BACKUPS)
        update.state()
        update.finish()


def test_an_update_that_fills_the_disk(machine):
    update = Update(machine, disk_bytes=16 * MIB)
    filler = update.disk.path / "filler"
    # Too little for the new pack, and then for the catalog as well.
    for room in (0, 100 * KIB, 220 * KIB):
        update.rewind()
        run("dd", "if=/dev/zero", f"of={filler}", "bs=4k", "conv=fsync", status=1)
        os.truncate(filler, filler.stat().st_size - room)
        assert "No space left" in machine.follow_and_fail(COPY_STORE).stderr
        assert mounts.at(BACKUPS)
        assert update.state() == "old"
        filler.unlink()
        update.finish()


@pytest.mark.programs("xfs_io")
def test_an_update_that_loses_power(machine):
    update = Update(machine, disk_bytes=16 * MIB)

    def reboot():
        update.disk.unmount()
        update.disk.mount()
        # Or else ext4 would sync a file that replaces another, as not every filesystem does.
        run("mount", "-o", "remount,noauto_da_alloc", update.disk.path)

    reboot()
    # The worst case: every name has reached the disk, but only the data that was synced.
    cut = f"xfs_io -x -c 'shutdown -f' {update.disk.path}; exit 12"
    for _ in update.at_each_point("rsync", "/^(rename|unlink)", "signal=KILL", then=cut):
        machine.follow_and_fail(COPY_STORE)
        reboot()
        update.state()
        update.finish()

    update.rewind()
    machine.follow(COPY_STORE)
    update.disk.cut_power()
    reboot()
    assert update.state() == "new"


@pytest.mark.parametrize("shell", ["sh", "bash"])
def test_the_volume_is_mounted_again_after_a_signal(machine, shell):
    update = Update(machine)
    for program, name in [("umount", "HUP"), ("fsck.dedupfs", "TERM"), ("rsync", "INT")]:
        update.rewind()
        machine.stand_in(program, f'$real "$@"; kill -{name} 0')
        machine.follow_and_fail(COPY_STORE, shell=shell)
        assert describe_tree(BACKUPS) == update.new
        assert update.state() == "old"


def test_a_changed_catalog_of_the_same_size_and_time(machine):
    update = Update(machine)
    assert (STORE / "catalog.db").stat().st_size == (COPY / "catalog.db").stat().st_size
    same_time = f"touch -r {STORE}/catalog.db {COPY}/catalog.db"
    machine.stand_in("rsync", f'{same_time}; exec $real "$@"')
    machine.follow(COPY_STORE)
    assert update.state() == "new"


def test_a_volume_whose_daemon_has_crashed(machine):
    update = Update(machine)
    update.new = crash(machine.sandbox)
    update.finish()


def test_a_store_whose_disk_is_not_mounted(machine):
    update = Update(machine)
    run("umount", BACKUPS)
    STORE.rename("/srv/away")
    STORE.mkdir()
    before = describe_tree(COPY)
    assert "is empty" in machine.follow_and_fail(COPY_STORE).stderr
    assert describe_tree(COPY) == before
    assert update.state() == "old"


def test_a_pack_that_the_volume_has_lost_stays_in_the_copy(machine):
    update = Update(machine)
    flip_a_bit(STORE, noise(200 * KIB, 0)).unlink()
    machine.follow_and_fail(COPY_STORE)
    assert mounts.at(BACKUPS)
    assert update.state() == "old"


def test_damage_to_the_volume_does_not_reach_the_copy(machine):
    update = Update(machine)
    flip_a_bit(STORE, noise(200 * KIB, 0)).touch()
    machine.follow_and_fail(COPY_STORE)
    assert update.state() == "old"


def test_a_new_volume_in_the_place_of_a_lost_one_does_not_replace_the_copy(machine):
    update = Update(machine)
    run("umount", BACKUPS)
    shutil.rmtree(STORE)
    run("mkfs.dedupfs", STORE)
    assert "another volume" in machine.follow_and_fail(COPY_STORE).stderr
    assert update.state() == "old"


@pytest.mark.parametrize("name", ["backup", ".hidden"])
def test_a_folder_that_holds_other_files_is_left_alone(machine, name):
    (COPY / name).mkdir(parents=True)
    (COPY / name / "precious").write_text("precious")
    before = describe_tree(COPY)
    assert "other files" in machine.follow_and_fail(COPY_STORE).stderr
    assert describe_tree(COPY) == before


def test_other_files_beside_a_copy_are_kept(machine):
    update = Update(machine)
    (COPY / "lost+found").mkdir()
    others = [COPY / "lost+found/#12", COPY / "catalog.pdf"]
    for path in others:
        path.write_text("precious")
    update.finish()
    assert all(path.exists() for path in others)


def test_a_damaged_copy_fails_until_its_pack_is_deleted(machine):
    update = Update(machine)
    update.finish()
    pack = flip_a_bit(COPY, noise(200 * KIB, 0))
    assert pack.name in machine.follow(COPY_STORE, status=4).stdout
    pack.unlink()
    update.finish()


def test_a_volume_or_a_copy_that_is_in_use(machine):
    update = Update(machine)
    with open(BACKUPS / "kept"):
        assert "busy" in machine.follow_and_fail(COPY_STORE).stderr
    viewer = machine.sandbox.volume(COPY, options="ro").mount()
    assert "lock" in machine.follow_and_fail(COPY_STORE).stderr
    assert describe_tree(viewer.path) == update.old
    viewer.unmount()
    assert update.state() == "old"
    update.finish()


def test_the_store_is_locked_while_it_is_sent(machine):
    update = Update(machine)
    machine.stand_in("rsync", f'flock --nonblock {STORE} true && exit 1; exec $real "$@"')
    machine.follow(COPY_STORE)
    assert update.state() == "new"


def test_a_copy_on_another_machine(machine):
    """That is a mount namespace with another /srv, which a stand-in for ssh enters."""
    needs.programs("unshare")
    update = Update(machine, copy_has_crashed=True)
    theirs = machine.sandbox.directory("their-srv")
    shutil.move(COPY, theirs)
    machine.stand_in(
        "ssh",
        '[ "$1" = other ] || exit 255; shift\n'
        f'exec unshare --mount sh -c "mount --bind {theirs} /srv && $*"',
    )
    machine.follow(COPY_STORE.replace("host= ", "host=other "))
    assert not COPY.exists()
    shutil.move(theirs / COPY.name, COPY)
    assert update.state() == "new"


# Recovering from damage


def damage(machine, path, also=":"):
    """Backs up the file with bytes that do not compress, and ruins one of them beyond healing."""
    content = PASSWD.read_bytes() + noise(300 * KIB)
    path.write_bytes(content)
    machine.back_up()
    machine.follow(also, shell="sh -e")
    run("umount", BACKUPS)
    flip_a_bit(STORE, content).with_suffix(".parity").unlink()
    run("mount", BACKUPS)
    with fails_with(errno.EIO):
        (BACKUPS / path.relative_to("/")).read_bytes()
    assert str(path.relative_to("/")) in machine.follow(SCRUB, status=4).stdout


def test_a_good_original_heals_the_file_and_its_snapshot(machine):
    damage(machine, PASSWD)
    machine.follow(HEAL)
    remount()
    assert_holds(BACKUPS / "etc/passwd", PASSWD.read_bytes())
    assert_backed_up(snapshots()[-1])
    assert sorted(os.listdir(BACKUPS)) == ["etc", "home"]


def test_a_mirror_heals_them_too(machine):
    damage(machine, Path("/home/unique"), also=MIRROR)
    machine.follow(HEAL_FROM_MIRROR)
    assert describe_tree(BACKUPS / ".snapshots" / snapshots()[-1] / "home") == describe_tree("/home")


def test_a_repair_lists_what_is_lost_and_mounts_the_rest(machine):
    damage(machine, Path("/home/unique"))
    machine.follow(HEAL, status=4)
    assert "home/unique" in machine.follow(REPAIR).stdout
    assert describe_tree(BACKUPS / "home/user") == describe_tree("/home/user")
    with fails_with(errno.EIO):
        (BACKUPS / "home/unique").read_bytes()


def test_a_repair_brings_back_a_volume_that_does_not_mount(machine):
    machine.back_up()
    run("umount", BACKUPS)
    (STORE / "catalog.db").write_bytes(noise(64 * KIB))
    (STORE / "backup/catalog.sum").unlink()
    run("mount", BACKUPS, status=32)
    machine.follow(REPAIR)
    assert describe_tree(BACKUPS / "home") == describe_tree("/home")
    assert_backed_up(snapshots()[-1])
