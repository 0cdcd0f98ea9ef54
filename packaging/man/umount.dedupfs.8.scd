umount.dedupfs(8)

# NAME

umount.dedupfs - unmount a dedupfs volume and wait for its last commit

# SYNOPSIS

*umount* [*-l*] [*-f*] _MOUNTPOINT_

# DESCRIPTION

The kernel does not wait for a FUSE daemon when it unmounts. *umount*(8) runs
this helper, which does: when it returns, all that was written is durable, and
the disk that holds the volume can be unmounted. It warns if the volume stays in
use, as in another mount namespace. The mount of a daemon that has
died is cleared away, with a warning.

# OPTIONS

*-l*
	Detach the volume even if it is in use. What was written so far is made
	durable, and the daemon stays until the last user has gone.

*-f*
	Cut off the volume's users, and ask nothing of the daemon first.

*-N* _FILE_
	Work in this mount namespace.

*-n*, *-r*, *-v*, *-t* _TYPE_
	Accepted and ignored.

*-h*, *--help*
	Print a summary of the options.

*-V*, *--version*
	Print the version.

# EXIT STATUS

0 on success, 1 on a usage error, 32 if the volume is in use or its last commit
fails.

# SEE ALSO

*dedupfs-ctl*(1), *mount.dedupfs*(8), *umount*(8)
