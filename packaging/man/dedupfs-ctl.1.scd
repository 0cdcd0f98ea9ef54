dedupfs-ctl(1)

# NAME

dedupfs-ctl - unmount, snapshot, clone, import, export, reclaim, verify, tune, mirror and attach a dedupfs volume

# SYNOPSIS

*dedupfs-ctl* _VERB_ [_OPTIONS_] _OPERAND_...

# DESCRIPTION

Only root and the user who mounted the volume may use this command. A
_MOUNTPOINT_ must show the whole volume, and nothing can be changed through a
read-only one.

# VERBS

*unmount* _MOUNTPOINT_
	Unmount, and return once everything is durable.

*gc* [*--dry-run*] [*--passphrase-file* _FILE_] _MOUNTPOINT_|_STORE_
	Give back the space of what was deleted. A mount does this by itself, but
	later and less thoroughly. A dry run only says what would be freed.
	It merges small packs, and gives each pack the parity that is set.
	It also gets a bucket that is at its quota going again.

*scrub* [*--fraction* _PERCENT_] [*--json*] _MOUNTPOINT_
	Verify every chunk, catalog page and spare copy, heal what can be healed, and
	name the files that stay damaged. A scrub that was interrupted is resumed.
	With a fraction, such as 5%, each run verifies the next such share of the
	chunks, and so gets through all in turn.

*scrub* *--heal-from* _DEST_ [*--passphrase-file* _FILE_] _MOUNTPOINT_
	The same, and fetch from a mirror what parity cannot mend, whole lost packs
	included. If it has fetched anything, it scrubs again.

*scrub* *--status* [*--json*] _MOUNTPOINT_|_STORE_
	Show the running scrub, the last one, and how much has been healed.

*checkpoint* _MOUNTPOINT_
	Make everything durable, and bring the spare copy of the catalog up to date.
	For a volume in a bucket, return when the bucket alone holds everything,
	and has been seen to. What it has lost is sent again, or else this fails.

*clone* _SOURCE_ _DEST_
	Copy a file or a tree within a volume, moving no data. _SOURCE_ may lie in a
	snapshot, and _DEST_ must not exist. The copy appears whole or not at all.

*import* [*--numeric-owner*] _SOURCE_ _DEST_
	Store a directory, a tar file, or with - a tar on standard input, as _DEST_:
	a new directory in a mount, which appears whole and durable or not at all.
	Owners, modes, times, extended attributes, ACLs, hard links and holes are
	kept. Unless the caller is root, the files become the caller's. An archive's
	owners go by their names, or with *--numeric-owner* by their numbers.

*export* [*--numeric-owner*] _PATH_
	Write a tar of anything in a mount or a snapshot, as it is at one moment, to
	standard output. The members of a directory are named from _./_.
	*--numeric-owner* leaves out the names of users and groups.

*snapshot create* _MOUNTPOINT_ [_NAME_]
	Take a read-only picture of the whole volume, and print its name, by default
	the time in UTC. It appears in the unlisted directory *.snapshots*.

*snapshot list* [*--json*] _MOUNTPOINT_
	Show when each was taken, and what deleting it alone would free.

*snapshot delete* _MOUNTPOINT_ _NAME_
	Delete one.

*snapshot prune* [*--dry-run*] _RULE_... _MOUNTPOINT_
	Delete every snapshot that no rule keeps. The rules are *--keep-last* _N_ for
	the newest, and *--keep-daily* _N_ and *--keep-weekly* _N_ for the newest of
	each of the last _N_ days or weeks that have one.

*get* [*--json*] _MOUNTPOINT_|_STORE_
	Print the volume's settings, each as _KEY_=_VALUE_, or as one JSON object.

*set* [*--passphrase-file* _FILE_] _MOUNTPOINT_|_STORE_ _KEY_=_VALUE_...
	Change settings, durably. *compression* is *none*, *zstd* or *zstd*:_LEVEL_.
	It applies to what is written from then on; stored chunks stay as they are.
	*parity* is *none* or a percentage, which all packs then get in the background.
	In place of that, a volume in a bucket has *profile*, *region*,
	*storage_class*, *addressing* and *bwlimit*, which *mkfs.dedupfs*(8) describes.

*upgrade* [*--dry-run*] _STORE_
	Turn on, for an unmounted volume, the features that a new one would have.
	Older releases may then refuse it. What was chosen at mkfs stays. If this is
	interrupted, run it again.

*mirror* [*--passphrase-file* _FILE_|*--no-encryption*] _MOUNTPOINT_|_STORE_ _DEST_
	Bring a second copy up to one moment of a local volume, while writers go on.
	_DEST_ is a directory, _sftp://[USER@]HOST[:PORT]/PATH_, or
	_s3://BUCKET/PREFIX_ with *--endpoint* _URL_. Only what it lacks is sent.
	After a failure it has its last complete state, and the next run resumes.

	*--keep-days* _N_ keeps earlier states for that long: by default 7, or more
	if the last run did. *--verify* reads _DEST_ back, and replaces what is
	damaged there. *--dry-run* only says what would be sent, and *--json* prints
	one JSON object. *--forget* only drops the mirror from *dedupfs-stat*(1).

	Three refusals can be overruled. *--start-again* makes a new mirror where an
	earlier one has gone. *--force* goes on over a state that this volume does
	not know of. *--allow-damage* goes on without data that the volume has lost.

*attach* [*--endpoint* _URL_] [*--passphrase-file* _FILE_] _DEST_ _STORE_
	Bring a volume up from its bucket, as of its last complete copy, in a missing
	or empty _STORE_. The earlier one turns read-only. If that was not unmounted
	with everything uploaded, this takes *--force*. With *--salvage*, a damaged
	copy is passed over for the one before. A mirror becomes that volume's bucket,
	and loses its earlier states.

	With *--read-only*, nothing is written to the bucket and its owner goes on.
	The new _STORE_ can only be read. Data that the owner reclaims later gives
	errors there; then attach again.

	With *--local*, nothing is written there either, and all is downloaded into
	an ordinary local volume. If that is cut off, run it again.

	With either, *--at* _TIME_ picks the state that a mirror had then, such as
	_'2024-05-06 14:30'_, _2024-05-06T12:30:00Z_ or _@1714998600_.

*attach* *--list* [*--json*] [*--passphrase-file* _FILE_] _DEST_
	Show the states that can be restored, oldest first.

*passphrase* [*--passphrase-file* _FILE_] [*--new-passphrase-file* _FILE_] _STORE_
	Change the passphrase of an unmounted volume in a bucket. If that fails, the
	message says which passphrase works.

*resync* [*--force*] [*--passphrase-file* _FILE_] _STORE_
	Go on from an unmounted _STORE_ whose bucket has been emptied or put back to
	an earlier state. What the bucket lacks is uploaded from the cache, and its
	earlier state is replaced. If some data is in neither, this takes *--force*.

Wherever there is a _DEST_, the options *--profile*, *--region*,
*--storage-class*, *--addressing* and *--bwlimit* are as for *mkfs.dedupfs*(8).
Only the last is of use without a bucket.

In place of a file, *--passphrase-command* _COMMAND_ and
*--new-passphrase-command* _COMMAND_ take what a shell command prints. A
passphrase that is needed and not given is asked for on the terminal.

# OPTIONS

*-h*, *--help*
	Print a summary of the options.

*-V*, *--version*
	Print the version.

# SCRUBBING EACH MONTH

```
systemctl enable --now "dedupfs-scrub@$(systemd-escape -p MOUNTPOINT).timer"
```

The service fails if damage is left.

# MIRRORING EACH DAY

Set _VOLUME_, _DEST_ and _OPTIONS_ in _/etc/dedupfs/mirror-NAME.conf_, and then:

```
systemctl enable --now dedupfs-mirror@NAME.timer
```

# EXIT STATUS

0 on success, 1 on failure, 2 on a usage error, 3 if the source of an import
has changed meanwhile, 4 if a scrub leaves damage, or a mirror or a restored volume lacks some data.

# SEE ALSO

*dedupfs*(1), *dedupfs-stat*(1), *fsck.dedupfs*(8),
_@doc_dir@/docs/import.md_, _@doc_dir@/docs/mirrors.md_, _@doc_dir@/docs/s3.md_
