"""An encrypted mirror in a directory on the same disk, beside a plain copy of STORE."""

import json
import os
import shutil
import statistics

from benchmarks.measure import (
    MIB,
    disk_bytes,
    drain,
    print_table,
    run,
    seconds_and_peak_bytes,
    seconds_for,
)
from benchmarks.volume import new_volume


def measure(corpus, sets, rounds):
    with new_volume(verify=False) as volume:
        home = volume.store.parent
        dest = home / "dest"
        (home / "passphrase").write_text("benchmark")
        mirror = ["dedupfs-ctl", "mirror", volume.path, dest, "--start-again"]
        mirror += ["--passphrase-file", home / "passphrase"]

        def afresh():
            shutil.rmtree(dest, ignore_errors=True)
            drain("tar", "-cf", "-", volume.store)
            os.sync()

        def copy():
            run("cp", "-a", volume.store, dest)
            os.sync()

        run("cp", "-a", *(corpus / name for name in sets), volume.path)
        before = volume.size(with_backup=True)
        samples = []
        for _ in range(rounds):
            afresh()
            copying = seconds_for(copy)
            afresh()
            samples.append([copying, *seconds_and_peak_bytes(*mirror), seconds_for(run, *mirror)])
        copying, first, peak, idle = map(statistics.median, zip(*samples))

        held = disk_bytes(dest, "--apparent-size")
        run("cp", "-a", corpus / "tars", volume.path)
        grown = volume.size(with_backup=True) - before
        sent = json.loads(run(*mirror, "--json"))["sent_bytes"]
        assert disk_bytes(dest, "--apparent-size") - held < sent + MIB
    return [
        " and ".join(f"`{name}`" for name in sets),
        f"{before / 1e6:,.0f} MB",
        *(f"{seconds:.2f} s" for seconds in (copying, first)),
        f"{first / copying:.2f}",
        f"{peak / MIB:.0f} MiB",
        f"{idle:.2f} s",
        f"{sent / grown:.2f}",
    ]


def report(options):
    rows = [measure(options.corpus, sets, options.rounds) for sets in (["big"], ["big", "random"])]
    header = ["Volume", "STORE", "`cp -a`", "First run", "Ratio", "Memory", "With no change"]
    print_table("A mirror", [*header, "`tars` added: sent ÷ STORE's growth"], rows)
