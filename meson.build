project(
  'dedupfs',
  'cpp',
  version: '0.1.0',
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

root_include = include_directories('.')
threads = dependency('threads')
fmt = dependency('fmt', include_type: 'system')
json = dependency('nlohmann_json', include_type: 'system')

subdir('chunker')
subdir('store')
subdir('fs')
subdir('tools')
subdir('tests')
