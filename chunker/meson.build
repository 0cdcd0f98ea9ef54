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
)
chunker_dep = declare_dependency(link_with: chunker_lib, include_directories: root_include)
