tools_common_lib = static_library(
  'dedupfs-tools',
  'bucket_options.cc',
  'chunker_options.cc',
  'command.cc',
  'detaching.cc',
  'errand.cc',
  'format_options.cc',
  'mount_health.cc',
  'mount_table.cc',
  'passphrase.cc',
  'printable.cc',
  'settings.cc',
  'sizes.cc',
  'terminal.cc',
  cpp_args: '-DDEDUPFS_VERSION="@0@"'.format(meson.project_version()),
  dependencies: [tools_deps, dependency('libcrypto'), dependency('mount', include_type: 'system')],
)
tools_common_dep = declare_dependency(link_with: tools_common_lib, dependencies: tools_deps)
