chunker_benchmark = executable(
  'chunker-benchmark',
  'chunker_benchmark.cc',
  dependencies: [chunker_dep, fmt, highway],
)
benchmark('chunker', chunker_benchmark, timeout: 300)

fuse_floor = executable('fuse-floor', 'fuse_floor.cc', dependencies: libfuse)

alias_target('benchmark-programs', commands, chunker_benchmark, fuse_floor)
