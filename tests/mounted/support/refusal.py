"""What every command owes its user when it refuses."""

from support import mounts
from support.commands import run
from support.data import describe_tree


def assert_refused(sandbox, *words, saying, status=1, **options):
    """One line on stderr that holds `saying`, a failing status, and no change in the sandbox."""
    before = _state(sandbox)
    result = run(*words, status=status, cwd=sandbox.path, **options)
    assert result.stdout == ""
    assert result.stderr.count("\n") == 1, result.stderr
    assert result.stderr.startswith(f"{words[0]}: ")
    assert saying in result.stderr
    after = _state(sandbox)
    assert sorted(name for name in before | after if before.get(name) != after.get(name)) == []


def _state(sandbox):
    mounted = [mount for mount in mounts.table() if mount.path.is_relative_to(sandbox.path)]
    return describe_tree(sandbox.path) | {"/proc/self/mounts": mounted}
