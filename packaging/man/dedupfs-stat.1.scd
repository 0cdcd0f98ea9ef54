dedupfs-stat(1)

# NAME

dedupfs-stat - show the space that a dedupfs volume saves

# SYNOPSIS

*dedupfs-stat* [_OPTIONS_] _MOUNTPOINT_|_STORE_++
*dedupfs-stat* [_OPTIONS_] _PATH_...++
*dedupfs-stat* *--estimate* [_OPTIONS_] _DIRECTORY_...

# DESCRIPTION

For a whole volume, mounted or not, it shows at once what the files take and
where the savings come from. For paths in a mount, it shows what deleting them
would free, and what they share with the rest. It also says if any damage has
been healed, which is a sign of a failing disk.

For a volume in a bucket, it also shows what is still to upload, and the age of
the last complete copy there.

On a mount, only root and the user who mounted it may ask.

# OPTIONS

*--json*
	Print one JSON object. The keys are in _@doc_dir@/docs/space.md_.

*--prometheus*
	Print the Prometheus text format.

*--depth* _N_
	Also list where the space goes, _N_ levels down.

*--top* _N_
	List only the _N_ paths that would free the most.

*--histogram*
	Also draw the chunks' sizes and reference counts.

*--estimate*
	Predict what ordinary directories would take in a new volume. It takes about
	as long as copying them, and writes only an index, to TMPDIR.

	It takes these options of *mkfs.dedupfs*(8): *--compression*, *--parity*,
	*--no-delta*, *--min*, *--avg*, *--max*, *--cut*, *--rollsum*, *--map*, *--window*,
	*--seed*, *--offset*, *--base*, *--multiplier* and *--multiply-last*.

*-h*, *--help*
	Print a summary of the options.

*-V*, *--version*
	Print the version.

# ENVIRONMENT

*NO_COLOR*
	Turns off colour, which otherwise appears on a terminal.

# EXIT STATUS

0 on success, 1 on failure, 2 on a usage error.

# SEE ALSO

*dedupfs*(1), *dedupfs-ctl*(1)
