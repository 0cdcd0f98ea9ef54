dedupfs(1)

# NAME

dedupfs - mount a deduplicating filesystem

# SYNOPSIS

*dedupfs* _STORE_ _MOUNTPOINT_ [*-f*] [*-o* _OPTIONS_]

# DESCRIPTION

dedupfs cuts the files that are written to it into chunks by content, keeps each
chunk once, and stores a chunk that resembles another as the difference. A
volume lives in a directory, _STORE_, on a local filesystem.

This command mounts the volume, first making it if _STORE_ is missing or empty,
and saying so. It returns once the mount works, and leaves a daemon that logs to syslog. For
_/etc/fstab_ and systemd, see *mount.dedupfs*(8).

End the mount with *umount*, or with *dedupfs-ctl unmount*. SIGTERM, SIGINT and
SIGHUP also make the daemon unmount and commit; calls on the mount then fail,
and touching a mapping may give SIGBUS.

A change is durable after *fsync*(2), after *sync* _MOUNTPOINT_, or else within
ten seconds, unless the disk stalls or a *zstd* level above 12 holds it up.
For stores to a mapping that is still held, those count only from
when the kernel writes them back. *sync* with no argument does not reach a FUSE daemon.

# OPTIONS

*-f*, *--foreground*
	Stay in the foreground, and log to standard error.

*-o* _OPTIONS_
	Mount options, separated by commas. A later one overrides an earlier one.

*-h*, *--help*
	Print a summary of the options.

*-V*, *--version*
	Print the version.

# MOUNT OPTIONS

*ro*, *rw*
	Mount read-only, which changes nothing in _STORE_, or for writing.

*relatime*, *noatime*, *strictatime*
	When reading moves a file's access time. The first is the default.

*allow_other*, *allow_root*
	Let in all users, or root too, as the files' modes allow. Without either,
	only the user who mounts has access. Users other than root need
	*user_allow_other* in _/etc/fuse.conf_ to give them.

*auto_unmount*
	Clear the mount away if the daemon is killed.

*suid*, *nosuid*, *dev*, *nodev*, *exec*, *noexec*, *defaults*
	As in *mount*(8). Only root can give *suid* and *dev*.

*sync*, *async*, *dirsync*
	Make every change durable before its call returns, or none, or each change
	of names. The second is the default.

*remount*
	For root: give a live mount the options that a new one would get. It cannot
	change *dirsync*, who is let in, or the sizes below. With *ro* it returns
	once everything is durable, and nothing more is written to _STORE_.

*cache_size*=_SIZE_
	The memory for caches, by default 96M. More makes a large volume faster.
	_SIZE_ may end in k, M, G or T.

*passphrase_file*=_FILE_
	For an encrypted volume in a bucket. Without it, the passphrase is asked for
	on the terminal.

*passphrase_command*=_COMMAND_
	The same, as what a shell command prints. If it has a comma, it must stand in
	double quotes.

*profile*=, *region*=, *storage_class*=, *addressing*=, *bwlimit*=
	For a volume in a bucket: these go before its own settings, which
	*mkfs.dedupfs*(8) describes, for as long as it is mounted.

*local_size*=_SIZE_
	For a volume in a bucket: the disk room for its cache and the packs that
	wait to be uploaded, by default 4G.

*copy_interval*=_SECONDS_
	For a volume in a bucket: the least time between the copies of the catalog
	that are uploaded, by default 60.

Options that are meant for *mount*(8) or systemd, such as *nofail*, *\_netdev*
and those that start with *x-*, are accepted. So are *acl*, *user_xattr* and
*errors=remount-ro*, which are always in effect. Any other is refused.

# EXIT STATUS

0 if the volume is mounted, 1 on failure, 2 on a usage error.

# EXAMPLE

```
dedupfs store mnt
cp -a ~/backups mnt/
dedupfs-stat mnt
dedupfs-ctl unmount mnt
```

# SEE ALSO

*dedupfs-ctl*(1), *dedupfs-stat*(1), *dedupfs-chunk*(1), *mkfs.dedupfs*(8),
*fsck.dedupfs*(8), *mount.dedupfs*(8), and the manual in _@doc_dir@_.
