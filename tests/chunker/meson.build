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
