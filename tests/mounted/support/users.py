"""Users other than root. Only NOBODY has an account; the kernel needs no more than numbers."""

import contextlib
import os
from typing import NamedTuple


class User(NamedTuple):
    uid: int
    gid: int
    groups: tuple = ()


TEAM = 61000
OWNER = User(61001, 61001, (TEAM,))
TEAMMATE = User(61002, 61002, (TEAM,))
STRANGER = User(61003, 61003)
NOBODY = User(65534, 65534)


@contextlib.contextmanager
def acting_as(user):
    """Makes this process's calls as `user`. For a program, pass `user=` to `run` instead."""
    groups = os.getgroups()
    gid = os.getegid()
    os.setgroups(user.groups)
    os.setegid(user.gid)
    os.seteuid(user.uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(gid)
        os.setgroups(groups)
