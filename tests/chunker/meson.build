chunker_samples_dep = declare_dependency(
  link_with: static_library(
    'chunker-samples',
    'samples.cc',
    dependencies: [chunker_dep, fmt, gtest, highway],
  ),
  dependencies: [chunker_dep, gtest, gmock],
)

test(
  'chunker',
  executable(
    'chunker-test',
    'default_chunker_test.cc',
    'family_test.cc',
    'golden_test.cc',
    'params_test.cc',
    'sketch_test.cc',
    'sums_test.cc',
    dependencies: chunker_samples_dep,
  ),
  timeout: 600,
)

test(
  'chunk-tool',
  executable(
    'chunk-tool-test',
    'tool/command_test.cc',
    'tool/options_test.cc',
    'tool/scores_test.cc',
    override_options: unoptimised,
    dependencies: [chunker_samples_dep, chunk_tool_dep],
  ),
  env: {'DEDUPFS_CHUNK': chunk_command.full_path()},
  depends: chunk_command,
  timeout: 600,
)

test(
  'published-results',
  executable(
    'published-results-test',
    'tool/published_results_test.cc',
    dependencies: [chunker_samples_dep, chunk_tool_dep],
  ),
  suite: 'slow',
  timeout: 1800,
)
