mkfs.dedupfs(8)

# NAME

mkfs.dedupfs - make a dedupfs volume

# SYNOPSIS

*mkfs.dedupfs* [_OPTIONS_] _STORE_++
*mkfs -t dedupfs* [_OPTIONS_] _STORE_

# DESCRIPTION

Makes a volume in the directory _STORE_, which must be missing or empty. The
defaults suit most data. Only the settings that *dedupfs-ctl*(1) names can be
changed later. A _SIZE_ may be typed as 65536, 64k or 64KiB.

# OPTIONS

*--compression* *none*|*zstd*[:_LEVEL_]
	How chunks are compressed; by default zstd:3.

*--parity* _PERCENT_|*none*
	How much is added to each pack, from which bad sectors are healed: by default
	2, and at most 50. A volume in a bucket has none.

*--no-delta*
	Never store a chunk as the difference from a similar one.

*--min* _SIZE_, *--avg* _SIZE_, *--max* _SIZE_
	The shortest, mean and longest chunk; by default 32k, 64k and 128k. Those
	that are left out follow in that ratio. Smaller chunks make a larger catalog.

*--cut* _NAME_
	The cut rule: regression (the default), rc4, exponential, nc1, nc2, nc3,
	weibull1, weibull2, weibullt1, weibullt2 or fixed.

*--rollsum* _NAME_
	The rolling sum: mgear (the default, and by far the fastest), rollsum,
	rabinkarp, buzhash, gear, rgear, ugear, pcompress or rabin.

*--map* _NAME_
	What a byte becomes before it is summed: ord, pow, mul, mix or table.

*--window* _SIZE_
	The bytes that a sum covers, except in the Gear family.

*--seed* _N_, *--offset* _N_, *--base* _N_
	For rollsum: where it starts, what is added to each byte, and its modulus.

*--multiplier* _N_, *--multiply-last*
	For rabinkarp: an odd multiplier, and adding each byte before multiplying.

*--remote* _s3://BUCKET/PREFIX_, *--endpoint* _URL_
	Keep the packs in this bucket, which must exist, on this S3 server. The keys
	and the region come from the AWS environment variables or _~/.aws_. See
	_@doc_dir@/docs/s3.md_.

*--passphrase-file* _FILE_
	What to encrypt the bucket with. Without it, the passphrase is asked for on
	the terminal. _STORE_ itself is not encrypted.

*--passphrase-command* _COMMAND_
	The same, as what a shell command prints. The command is not stored.

*--no-encryption*
	Upload everything in the clear.

*--profile* _NAME_, *--region* _NAME_
	The AWS profile that has the keys, and the bucket's region. They go before
	what the environment says.

*--storage-class* _NAME_
	The storage class of the packs. One that cannot be read at once is refused.

*--addressing* path|virtual
	Whether the bucket's name goes in the path of each request, which is the
	default, or in front of the server's name.

*--bwlimit* _RATE_
	The most bytes a second to upload, and again to download: none, or a size
	from 16K, such as 2M.

*-q*, *--quiet*
	Print nothing on success.

*-h*, *--help*
	Print a summary of the options.

*-V*, *--version*
	Print the version.

# EXIT STATUS

0 on success, 1 on failure, 2 on a usage error.

# SEE ALSO

*dedupfs*(1), *dedupfs-chunk*(1), *mount.dedupfs*(8)
