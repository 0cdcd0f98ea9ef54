"""Running programs against the clock, and printing the results."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30


def run(*words):
    result = subprocess.run(list(map(str, words)), capture_output=True)
    if result.returncode != 0:
        raise RuntimeError(f"{' '.join(result.args)}: {result.stderr.decode(errors='replace')}")
    return result.stdout


def start_daemon(*words):
    """It leads a session, as it would in the background: Linux shares the CPU out by those."""
    return subprocess.Popen(words, start_new_session=True)


def drain(*words):
    """Sends a program's output down a pipe, so that it cannot skip reading for /dev/null."""
    run("bash", "-o", "pipefail", "-c", '"$@" | cat >/dev/null', "drain", *words)


def seconds_for(work, *arguments):
    start = time.monotonic()
    work(*arguments)
    return time.monotonic() - start


def timed(*words):
    return seconds_for(run, *words)


def seconds_and_peak_bytes(*words):
    with tempfile.NamedTemporaryFile("r") as peak:
        seconds = timed("time", "--format=%M", f"--output={peak.name}", *words)
        return seconds, int(peak.read()) * KIB


def drop_caches():
    os.sync()
    Path("/proc/sys/vm/drop_caches").write_text("3")


def disk_bytes(path, *options):
    return int(run("du", "-sB1", *options, path).split()[0])


def note(*words):
    print(*words, file=sys.stderr, flush=True)


def print_table(title, header, rows):
    print(f"\n## {title}\n")
    print("| " + " | ".join(header) + " |")
    print("|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(row) + " |")
