"""The man pages and bash completion, held against each command's --help."""

import re
from pathlib import Path

import pytest

from support.commands import NAMES, locate, run

PACKAGING = Path(__file__).parents[2] / "packaging"
OPTION = r"(?<![\w-])--?[A-Za-z][a-z-]*"


def verbs_and_options(*command):
    """Of the command and of all its verbs."""
    usage = run(*command, "--help").stdout
    listed = " ".join(re.findall(r"^ +(-\S+)", usage, re.MULTILINE))
    verbs, options = set(), set(re.findall(OPTION, listed))
    for verb in re.findall(r"^  (\w+) ", usage.partition("Subcommands:")[2], re.MULTILINE):
        below, more_options = verbs_and_options(*command, verb)
        verbs |= below or {" ".join([*command[1:], verb])}
        options |= more_options
    return verbs, options


def page(name):
    (source,) = PACKAGING.glob(f"man/{name}.?.scd")
    return source.read_text()


def in_bold(text):
    return re.findall(r"\*([^*\n]+)\*", text)


@pytest.mark.parametrize("name", NAMES)
def test_the_page_has_exactly_the_options_and_verbs(name):
    verbs, options = verbs_and_options(name)
    bold = in_bold(page(name))
    assert {word for word in bold if re.fullmatch(OPTION, word)} == options
    assert (
        set(
            re.findall(
                r"^\*([a-z ]+)\*",
                page(name).partition("# VERBS")[2].partition("\n#")[0],
                re.MULTILINE,
            )
        )
        == verbs
    )


def test_the_page_has_every_mount_option():
    listed = run("dedupfs", "--help").stdout.partition("Mount options: ")[2]
    options = re.findall(r"[a-z_]+", re.sub(r"\[no\](\w+)", r"\1 no\1", listed))
    assert len(options) > 10
    assert set(options) <= set(in_bold(page("dedupfs")))


@pytest.mark.parametrize(
    "line, offered",
    [
        ("dedupfs-ctl s", ["scrub", "snapshot", "set"]),
        ("dedupfs-ctl snapshot c", ["create"]),
        ("dedupfs-ctl snapshot prune mnt --keep-d", ["--keep-daily"]),
        ("dedupfs-ctl unmount s", []),
        ("fsck.dedupfs --ver", ["--version", "--verify-data"]),
        ("dedupfs store mnt -o ro,nos", ["ro,nosuid"]),
    ],
)
def test_completion(line, offered):
    name, *words = line.split()
    script = (
        'source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _dedupfs; echo "${COMPREPLY[@]}"'
    )
    result = run("bash", "-c", script, PACKAGING / "completion.bash", locate(name), *words)
    assert result.stdout.split() == offered
