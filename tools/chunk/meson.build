chunk_tool_lib = static_library(
  'dedupfs-chunk-tool',
  'comparison.cc',
  'hash_quality.cc',
  'input.cc',
  'json_report.cc',
  'svg_report.cc',
  'table_report.cc',
  'verbs.cc',
  'workload.cc',
  dependencies: tools_common_dep,
)
chunk_tool_dep = declare_dependency(link_with: chunk_tool_lib, dependencies: tools_common_dep)

chunk_command = executable(
  'dedupfs-chunk',
  'command_line.cc',
  'main.cc',
  dependencies: chunk_tool_dep,
  override_options: unoptimised_if_sanitized,
  install: true,
)
commands += chunk_command
