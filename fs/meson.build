fs_sources = files(
  'background_task.cc',
  'committer.cc',
  'data/active_file.cc',
  'data/active_files.cc',
  'data/dirty_runs.cc',
  'data/extent_steps.cc',
  'data/open_file.cc',
  'data/ranges.cc',
  'data/read_ahead.cc',
  'data/stored_data.cc',
  'data/write_queue.cc',
  'filesystem.cc',
  'lifetimes.cc',
  'tree/acl.cc',
  'tree/attributes.cc',
  'tree/directory_edit.cc',
  'tree/lookup.cc',
  'tree/names.cc',
  'tree/rename.cc',
  'tree/xattrs.cc',
  'upkeep/forecast.cc',
  'upkeep/publisher.cc',
  'upkeep/reclaimer.cc',
  'upkeep/recut.cc',
  'upkeep/scrub.cc',
  'upkeep/upkeep.cc',
  'versions/clone.cc',
  'versions/snapshots.cc',
  'versions/usage.cc',
  'walk.cc',
)

fs_lib = static_library('dedupfs-fs', fs_sources, dependencies: store_dep)
fs_dep = declare_dependency(link_with: fs_lib, dependencies: store_dep)

libfuse = dependency('fuse3', version: '>= 3.10', include_type: 'system')
fuse_lib = static_library(
  'dedupfs-fuse',
  'fuse/attribute_operations.cc',
  'fuse/captured_errors.cc',
  'fuse/file_operations.cc',
  'fuse/handles.cc',
  'fuse/name_operations.cc',
  'fuse/notifier.cc',
  'fuse/request_loop.cc',
  'fuse/server.cc',
  'fuse/session.cc',
  'fuse/volume_operations.cc',
  dependencies: [fs_dep, libfuse],
)
fuse_dep = declare_dependency(link_with: fuse_lib, dependencies: fs_dep)
