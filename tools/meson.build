tools_deps = [store_dep, json, dependency('CLI11', include_type: 'system')]

subdir('common')
subdir('chunk')
