fsck.dedupfs(8)

# NAME

fsck.dedupfs - check and repair a dedupfs volume

# SYNOPSIS

*fsck.dedupfs* [_OPTIONS_] _STORE_++
*fsck -t dedupfs* _/PATH/TO/STORE_

# DESCRIPTION

Checks the catalog, the tree, all counts, and that each pack is there. It
refuses a mounted volume, and changes nothing without a repair flag. A volume
needs no check after a crash or a power cut.

A repair can be killed and run again. It discards no healthy data and turns no
lost bytes into zeros: it lists each path that is still damaged, with its byte
ranges. What has lost its name goes to _lost+found_.

# OPTIONS

*--verify-data*
	Also rehash every chunk, on all cores, and read the parity and the spare copies.

*-y*, *--repair*
	Repair all that can be repaired. Packs are healed from their parity. A ruined
	catalog is restored from its newest good spare copy, which loses the changes
	since that was taken.

*-a*, *-p*, *--preen*
	Repair, but do not go back to a spare copy.

*-n*, *--no-changes*, *-f*, *--force*
	Accepted for *fsck*(8). Both say what is done anyway.

*--passphrase-file* _FILE_
	For reading the packs of an encrypted volume in a bucket. Without it, the
	passphrase is asked for if it is needed. A bucket that cannot be reached
	gives exit status 8.

*--passphrase-command* _COMMAND_
	The same, as what a shell command prints.

*--json*
	Print one JSON object. The keys are in _@doc_dir@/docs/reliability.md_.

*-h*, *--help*
	Print a summary of the options.

*-V*, *--version*
	Print the version.

# ENVIRONMENT

*TMPDIR*
	Where large intermediate results go; by default _/var/tmp_.

# EXIT STATUS

0 clean, 1 repaired, 4 damage is left, 8 could not run, 16 usage error.

# SEE ALSO

*dedupfs-ctl*(1), *fsck*(8), _@doc_dir@/docs/reliability.md_
