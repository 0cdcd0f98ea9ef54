tools_deps = [fuse_dep, json, dependency('CLI11', include_type: 'system')]

subdir('common')

control_lib = static_library(
  'dedupfs-control',
  'control/calls.cc',
  'control/client.cc',
  'control/conversation.cc',
  'control/findings_report.cc',
  'control/messenger.cc',
  'control/part_queue.cc',
  'control/protocol.cc',
  'control/scrubs.cc',
  'control/service.cc',
  'control/tree_stream.cc',
  'control/unmounting.cc',
  dependencies: tools_common_dep,
)
control_dep = declare_dependency(link_with: control_lib, dependencies: tools_common_dep)

mount_lib = static_library(
  'dedupfs-mount',
  'mount/daemon.cc',
  'mount/mount_follower.cc',
  'mount/mount_options.cc',
  'mount/mounting.cc',
  'mount/remounting.cc',
  dependencies: control_dep,
)

archive_lib = static_library(
  'dedupfs-archive',
  'archive/directory_reader.cc',
  'archive/owners.cc',
  'archive/pax_records.cc',
  'archive/tar_entry.cc',
  'archive/tar_reader.cc',
  'archive/tar_writer.cc',
  dependencies: [tools_common_dep, dependency('libarchive', version: '>= 3.4')],
)

command_sources = {
  'dedupfs': ['mount/main.cc'],
  'dedupfs-ctl': [
    'ctl/bucket.cc',
    'ctl/main.cc',
    'ctl/mirror.cc',
    'ctl/retention.cc',
    'ctl/settings.cc',
    'ctl/transfer.cc',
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
  'mount.dedupfs': ['mount/helper_main.cc'],
  'umount.dedupfs': ['umount/main.cc'],
}
commands = []
foreach name, sources : command_sources
  commands += executable(
    name,
    sources,
    link_with: name == 'dedupfs-ctl' ? archive_lib : mount_lib,
    dependencies: control_dep,
    # The daemon's copies of templates would take the place of the libraries'.
    override_options: name == 'dedupfs' ? [] : unoptimised_if_sanitized,
    install: true,
    install_dir: name.endswith('mount.dedupfs') ? helper_dir : bin_dir,
  )
endforeach

subdir('chunk')
