"""Naming the CPU's features, and doing without some."""

import os
import shlex
from pathlib import Path

FEATURES = {"avx2": "avx2", "avx512": "avx512f", "sha": "sha_ni"}
AVX512_IN_GLIBC = "glibc.cpu.hwcaps=-AVX512F,-AVX512VL,-AVX512BW,-AVX512DQ,-AVX512CD"

# OpenSSL's second word is EBX and ECX of CPUID leaf 7.
OPENSSL_BITS = {"avx512": 1 << 16 | 1 << 17 | 1 << 21 | 1 << 30 | 1 << 31, "sha": 1 << 29}


def describe(without):
    fields = dict(
        [part.strip() for part in line.split(":", 1)]
        for line in Path("/proc/cpuinfo").read_text().splitlines()
        if ":" in line
    )
    flags = fields.get("flags", "").split()
    used = [name for name, flag in FEATURES.items() if flag in flags and name not in without]
    model = f"{fields.get('model name')}, family {fields.get('cpu family')}"
    return f"{os.cpu_count()} cores of {model}, with {', '.join(used) or 'none of those features'}"


def turn_off(features, build):
    """For all programs from now on, but restic and the kernel, which choose for themselves."""
    if features:
        os.environ["OPENSSL_ia32cap"] = f":~{sum(OPENSSL_BITS[name] for name in set(features)):#x}"
    if "avx512" in features:
        os.environ["GLIBC_TUNABLES"] = AVX512_IN_GLIBC
        wrappers = build / "avx2-only"
        wrappers.mkdir(exist_ok=True)
        library = shlex.quote(str(build / "tests/benchmarks/libavx2-only.so"))
        for name in ("dedupfs", "dedupfs-ctl", "dedupfs-stat", "fsck.dedupfs"):
            program = shlex.quote(str(build / "tools" / name))
            (wrappers / name).write_text(f'#!/bin/sh\nLD_PRELOAD={library} exec {program} "$@"\n')
            (wrappers / name).chmod(0o755)
        os.environ["PATH"] = f"{wrappers}:{os.environ['PATH']}"
