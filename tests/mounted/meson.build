# Debian's name comes first: it runs the Python that Debian installed pytest for.
pytest = find_program('pytest-3', 'pytest', required: get_option('tests'))
if not pytest.found()
  warning('The mounted tests are left out: they need pytest')
  subdir_done()
endif

mounted_selections = {
  'mounted': {'markers': 'not (ceph or concurrent or installed)', 'suite': ['mounted']},
  'ceph': {'markers': 'ceph', 'suite': ['ceph', 'slow']},
  'installed': {'markers': 'installed', 'suite': ['mounted', 'slow']},
  'mounted-concurrent': {'markers': 'concurrent', 'suite': ['mounted', 'concurrent']},
}
foreach name, selection : mounted_selections
  test(
    name,
    pytest,
    args: ['--verbose', '-m', selection['markers'], meson.current_source_dir()],
    env: {
      'DEDUPFS_COMMANDS': meson.project_build_root() / 'tools',
      'PYTHONDONTWRITEBYTECODE': '1',
    },
    depends: commands + man_pages + coherence_load,
    suite: selection['suite'],
    priority: 1,
    timeout: 3000,
  )
endforeach
