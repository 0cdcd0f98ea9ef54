mount.dedupfs(8)

# NAME

mount.dedupfs - mount a dedupfs volume through mount, fstab or systemd

# SYNOPSIS

*mount -t dedupfs* [*-o* _OPTIONS_] _STORE_ _MOUNTPOINT_

# DESCRIPTION

*mount*(8) runs this helper for the types *dedupfs* and *fuse.dedupfs*. It
differs from *dedupfs*(1) in three ways.

It never makes a volume, since an empty _STORE_ most likely means a disk that is
not mounted. Use *mkfs.dedupfs*(8) first. With *nofail*, a _STORE_ that does not
exist is reported and is no error; an empty one still is.

Run by root, it adds *allow_other*, *suid* and *dev*, so that the volume works
like any other filesystem. *allow_root*, *nosuid* and *nodev* override them.

If the volume is mounted already, it shows it in the new place too, as a bind
mount with its own *ro*, *nosuid*, *nodev* and *noexec*.

# FSTAB

```
/srv/store  /srv/backups  dedupfs  defaults,nofail,noatime  0  0
```

systemd mounts the filesystem that holds _STORE_ first, and unmounts it last.
With *\_netdev* it does so only if the options also have
*x-systemd.requires-mounts-for=*_STORE_. *x-systemd.automount* may be given.
systemd allows an unmount 90 seconds; on a slow disk, give it more with
*x-systemd.mount-timeout=10min*.

# SYSTEMD

In place of a line in fstab, there is a service whose instance is _STORE_:

```
systemctl enable --now "dedupfs@$(systemd-escape -p /srv/store).service"
```

It mounts on _/mnt/dedupfs/srv/store_. To change that or the options, set
*Environment=MOUNTPOINT=*_..._ or *Environment=OPTIONS=*_..._ with *systemctl edit*.
If the mount point is on a disk of its own, add *RequiresMountsFor=* for it.

systemd does not know that this service provides the mount. A unit that uses
the volume must name it in *Requires=* and *After=*, or at shutdown may lose the
volume while it still runs. With fstab that is not needed.

# OPTIONS

*-o* _OPTIONS_
	The mount options of *dedupfs*(1).

*-s*
	Pass over unknown mount options.

*-f*
	Check the options, _STORE_ and any passphrase, but do not mount.

*-v*
	Say what was mounted.

*-N* _FILE_
	Work in this mount namespace.

*-n*, *-t* _TYPE_
	Accepted and ignored.

*-h*, *--help*
	Print a summary of the options.

*-V*, *--version*
	Print the version.

# EXIT STATUS

0 on success, 1 on a usage error, 32 if the mount fails or a mount option is
refused.

# SEE ALSO

*dedupfs*(1), *umount.dedupfs*(8), *fstab*(5), *systemd.mount*(5)
