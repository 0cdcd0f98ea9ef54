benchmark(
  'chunker',
  executable(
    'chunker-benchmark',
    'chunker_benchmark.cc',
    dependencies: [chunker_dep, fmt, highway],
  ),
  timeout: 300,
)
