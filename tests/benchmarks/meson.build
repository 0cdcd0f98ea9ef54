chunker_benchmark = executable(
  'chunker-benchmark',
  'chunker_benchmark.cc',
  dependencies: [chunker_dep, fmt, highway],
)
benchmark('chunker', chunker_benchmark, timeout: 300)

fuse_floor = executable('fuse-floor', 'fuse_floor.cc', dependencies: libfuse)

avx2_only = []
if host_machine.cpu_family() == 'x86_64' and get_option('b_sanitize') == 'none'
  avx2_only = shared_module(
    'avx2-only',
    'avx2_only.cc',
    dependencies: [highway, dependency('libisal')],
  )
endif

alias_target('benchmark-programs', commands, chunker_benchmark, fuse_floor, avx2_only)
