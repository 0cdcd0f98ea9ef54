# The mounted tests that drive this program skip without it.
coherence_load = []
liburing = dependency('liburing', required: get_option('tests'), include_type: 'system')
if not liburing.found()
  subdir_done()
endif

coherence_load += executable(
  'coherence-load',
  'cell_file.cc',
  'claims.cc',
  'handle.cc',
  'log_file.cc',
  'main.cc',
  'pattern.cc',
  'queues.cc',
  'race.cc',
  'subject.cc',
  'system.cc',
  'way.cc',
  include_directories: root_include,
  dependencies: [fmt, liburing, threads, dependency('libxxhash')],
  # Its mappings race on purpose, and it handles SIGBUS itself.
  override_options: ['b_sanitize=none'],
)
