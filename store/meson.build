store_deps = [
  chunker_dep,
  fmt,
  threads,
]

store_lib = static_library(
  'dedupfs-store',
  'digest.cc',
  'error.cc',
  dependencies: store_deps + [dependency('libcrypto'), dependency('libxxhash')],
)
store_dep = declare_dependency(link_with: store_lib, dependencies: store_deps)
