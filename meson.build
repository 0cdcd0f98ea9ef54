project(
  'dedupfs',
  'cpp',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>= 0.61',
  default_options: [
    'cpp_std=c++20',
    'buildtype=release',
    'warning_level=2',
    # Parsing the libraries' headers is most of the work, so sources are compiled together.
    'unity=on',
    'unity_size=16',
  ],
)

add_project_arguments(
  '-D_FILE_OFFSET_BITS=64',
  '-Wconversion',
  '-Wno-sign-conversion',
  '-Wno-missing-field-initializers',
  '-Wnon-virtual-dtor',
  language: 'cpp',
)

if get_option('tests').enabled()
  add_project_arguments('-DDEDUPFS_CHECKS_LOCKS', language: 'cpp')
endif

# For code that takes far longer to optimise than it ever runs.
unoptimised = ['optimization=0']
unoptimised_if_sanitized = get_option('b_sanitize') == 'none' ? [] : unoptimised

root_include = include_directories('.')
threads = dependency('threads')
fmt = dependency('fmt', include_type: 'system')
json = dependency('nlohmann_json', include_type: 'system')

# mount(8) looks for its helpers in /sbin alone, whatever the prefix.
prefix = get_option('prefix')
bin_dir = prefix / get_option('bindir')
helper_dir = get_option('helper_dir')
if helper_dir == ''
  helper_dir = prefix in ['/', '/usr', '/usr/local'] ? '/sbin' : prefix / get_option('sbindir')
endif

subdir('chunker')
subdir('store')
subdir('fs')
subdir('tools')
subdir('packaging')
subdir('tests')
