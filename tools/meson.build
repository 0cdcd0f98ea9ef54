tools_deps = [fuse_dep, json, dependency('CLI11', include_type: 'system')]

subdir('common')

control_lib = static_library(
  'dedupfs-control',
  'control/calls.cc',
  'control/client.cc',
  'control/findings_report.cc',
  'control/protocol.cc',
  'control/service.cc',
  dependencies: tools_common_dep,
)
control_dep = declare_dependency(link_with: control_lib, dependencies: tools_common_dep)

command_sources = {
  'dedupfs': ['mount/daemon.cc', 'mount/main.cc', 'mount/mount_options.cc', 'mount/mounting.cc'],
  'dedupfs-ctl': [
    'ctl/main.cc',
    'ctl/retention.cc',
    'ctl/unmount.cc',
    'ctl/upkeep.cc',
    'ctl/versions.cc',
  ],
  'dedupfs-stat': [
    'stat/estimate.cc',
    'stat/histograms.cc',
    'stat/main.cc',
    'stat/prometheus.cc',
    'stat/usage_report.cc',
    'stat/volume_report.cc',
  ],
  'fsck.dedupfs': ['fsck/main.cc'],
  'mkfs.dedupfs': ['mkfs/main.cc'],
}
commands = []
foreach name, sources : command_sources
  commands += executable(name, sources, dependencies: control_dep, install: true)
endforeach

subdir('chunk')
