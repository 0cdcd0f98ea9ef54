"""Writers and readers of every kind at once, and kills among them. tests/coherence/ has the load
and its oracle. DEDUPFS_CRASH_ROUNDS=100 runs more kills, and DEDUPFS_SEEDS=20 more races."""

import contextlib
import itertools
import os
import random
import signal
import subprocess
import time
from pathlib import Path

import pytest

from support import commands, mounts
from support.commands import run, wait_until

pytestmark = pytest.mark.concurrent

SEEDS = int(os.environ.get("DEDUPFS_SEEDS", "4"))
FILES_TO_A_SEED = 10 if os.environ.get("DEDUPFS_SANITIZER") == "thread" else 40
KILLS = int(os.environ.get("DEDUPFS_CRASH_ROUNDS", "10"))
KILLS_TO_A_TEST = 25
MORE_FILES_THAN_A_KILL_ALLOWS = 10_000


@pytest.fixture
def program():
    path = Path(os.environ[commands.DIRECTORY_VARIABLE]).parent / "tests/coherence/coherence-load"
    if not path.is_file():
        pytest.skip(f"needs {path}, which is built if liburing is found")
    return path


class Load:
    """One run of the program. It works, pauses while the volume is mounted again, and verifies."""

    def __init__(self, process, output):
        self._process = process
        self._output = output

    def has_said(self, word):
        has_ended = self._process.poll() is not None
        assert not has_ended, self._report()
        return word in self._output.read_text().splitlines()

    def wait_for(self, word):
        wait_until(lambda: self.has_said(word), f"the load has {word}")

    def verify(self):
        self._process.stdin.close()
        wait_until(lambda: self._process.poll() is not None, "the load has verified its files")
        status = self._process.returncode
        assert status == 0, self._report()

    def _report(self):
        return f"{' '.join(self._process.args)}\n{self._output.read_text()}"


@pytest.fixture
def start_load(sandbox, volume, program):
    """Each load has a new directory. One that hangs is freed when the test ends, and not before."""
    numbers = itertools.count()
    processes = []

    def start(command, seed, argument):
        name = f"load-{next(numbers)}"
        (volume / name).mkdir()
        with open(sandbox / name, "w") as output:
            streams = {"stdin": subprocess.PIPE, "stdout": output, "stderr": output}
            process = sandbox.start(program, command, volume / name, seed, argument, **streams)
        processes.append(process)
        return Load(process, sandbox / name)

    yield start
    if any(process.poll() is None for process in processes) and mounts.at(volume.path):
        mounts.detach(volume.path, by_force=True)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(1, SEEDS))]
)
@pytest.mark.parametrize("beside", ["nothing", "snapshots"])
def test_every_read_shows_what_may_be_seen(volume, start_load, beside, seed):
    load = start_load("race", 2 * seed + (beside == "snapshots"), FILES_TO_A_SEED)
    # Each one has the kernel drop the pages of the files that could be mapped for writing.
    numbers = itertools.count()
    while beside == "snapshots" and not load.has_said("paused"):
        run("dedupfs-ctl", "snapshot", "create", volume.path, f"snapshot-{next(numbers)}")
    load.wait_for("paused")
    volume.remount()
    load.verify()


@pytest.mark.parametrize("first_seed", range(0, KILLS, KILLS_TO_A_TEST))
def test_a_kill_under_load_leaves_no_hang_and_loses_no_sync(volume, start_load, first_seed):
    for seed in range(first_seed, min(first_seed + KILLS_TO_A_TEST, KILLS)):
        load = start_load("crash", seed, MORE_FILES_THAN_A_KILL_ALLOWS)
        load.wait_for("started")
        time.sleep(random.Random(seed).uniform(0.02, 0.5))
        if seed % 2:
            stop_while_waiting_in_kernel(volume.daemon)
        volume.kill()
        load.wait_for("paused")
        volume.mount()
        load.verify()


def stop_while_waiting_in_kernel(daemon):
    """Looks for the worst moment to die: a thread sleeps, beyond the reach of signals, on something
    that only the stopped ones could provide. If there is none, any moment will do."""
    for _ in range(50):
        daemon.send(signal.SIGCONT)
        time.sleep(0.003)
        daemon.send(signal.SIGSTOP)
        if all(has_uninterruptible_thread(daemon.pid, after=0.003) for _ in range(8)):
            return


def has_uninterruptible_thread(pid, after):
    time.sleep(after)
    for path in Path(f"/proc/{pid}/task").glob("*/status"):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            if "\nState:\tD" in path.read_text():
                return True
    return False


def test_a_kill_right_after_a_synchronous_write_loses_nothing(volume, start_load, program):
    """Under load, somebody else's sync soon covers up for one that did nothing."""
    methods = run(program, "methods").stdout.split()
    failures = []
    for seed, method in enumerate(methods):
        load = start_load("sync", seed, method)
        load.wait_for("paused")
        volume.kill()
        volume.mount()
        try:
            load.verify()
        except AssertionError as error:
            failures.append(str(error))
    assert not failures, "\n".join(failures)
    if not any(method.startswith("io_uring") for method in methods):
        pytest.skip("needs io_uring; the other methods passed")
