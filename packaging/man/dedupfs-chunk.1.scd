dedupfs-chunk(1)

# NAME

dedupfs-chunk - run and compare the chunkers of dedupfs on your own data

# SYNOPSIS

*dedupfs-chunk* _VERB_ [_OPTIONS_] _FILE_...

# VERBS

A _FILE_ of - is standard input.

*split* _FILE_
	Print the offset, length and SHA-256 of each chunk that a volume would make.

*compare* [*--json*] [*--svg* _FILE_] _PATH_...|*--synthetic* [*--runs* _N_]
	Score chunkers at one average size: by default every rule with the default
	sum, and every sum with the default rule. *--svg* also plots the sizes.
	*--synthetic* uses random data and an edited copy, averaged over _N_ seeds.

*quality* [*--json*] [*--count* _N_] _FILE_
	Score rolling sums for collisions and clustering, over _N_ windows.

# OPTIONS

Each verb takes these options of *mkfs.dedupfs*(8): *--rollsum*, *--map*,
*--window*, *--seed*, *--offset*, *--base*, *--multiplier* and
*--multiply-last*. The first two verbs also take *--cut*, *--min*, *--avg* and
*--max*. For the last two, *--rollsum* and *--cut* may be a list, or *all*.

*-h*, *--help*
	Print a summary of the options.

*-V*, *--version*
	Print the version.

# EXIT STATUS

0 on success, 1 on failure, 2 on a usage error.

# SEE ALSO

*mkfs.dedupfs*(8), _@doc_dir@/docs/chunking.md_
