highway = dependency('libhwy', include_type: 'system')

chunker_lib = static_library(
  'dedupfs-chunker',
  'checks.cc',
  'chunker.cc',
  'fields.cc',
  'mean_model.cc',
  'resolve.cc',
  'sketch.cc',
  'splitter.cc',
  'sums/options.cc',
  'sums/sum.cc',
  'sums/vector_mgear.cc',
  include_directories: root_include,
  dependencies: highway,
  override_options: 'unity=off',  # Highway compiles a source once for each instruction set.
  install: true,
)
chunker_dep = declare_dependency(link_with: chunker_lib, include_directories: root_include)

# These include each other by bare name, so that no header of a user's can stand in for one.
install_headers(
  'choices.h',
  'chunker.h',
  'params.h',
  'sketch.h',
  'splitter.h',
  subdir: 'dedupfs/chunker',
)
import('pkgconfig').generate(
  chunker_lib,
  description: 'Content-defined chunking and similarity sketches, as dedupfs does them (C++20)',
)
