# Debian's name comes first: it runs the Python that Debian installed pytest for.
pytest = find_program('pytest-3', 'pytest', required: get_option('tests'))
if not pytest.found()
  warning('The mounted tests are left out: they need pytest')
  subdir_done()
endif

# The long ones come in parts, which can run side by side.
mounted_selections = {
  'ceph': {'markers': 'ceph', 'suite': ['ceph', 'slow'], 'parts': 1},
  'mounted': {'markers': 'not (ceph or concurrent or installed)', 'suite': ['mounted'], 'parts': 3},
  'mounted-concurrent': {
    'markers': 'concurrent',
    'suite': ['mounted', 'concurrent', 'mounted-concurrent'],
    'parts': 3,
  },
  'installed': {'markers': 'installed', 'suite': ['mounted', 'slow'], 'parts': 1},
}
depth = get_option('b_sanitize') == 'none' ? '' : ' and not exhaustive'
foreach name, selection : mounted_selections
  foreach part : range(1, selection['parts'] + 1)
    test(
      selection['parts'] == 1 ? name : '@0@-@1@'.format(name, part),
      pytest,
      args: [
        meson.current_source_dir(),
        '--verbose',
        ['-m', selection['markers'] + depth],
        '--part=@0@/@1@'.format(part, selection['parts']),
      ],
      env: {
        'DEDUPFS_COMMANDS': meson.project_build_root() / 'tools',
        'DEDUPFS_SANITIZER': get_option('b_sanitize'),
        'PYTHONDONTWRITEBYTECODE': '1',
      },
      depends: commands + man_pages + coherence_load,
      suite: selection['suite'] + ['part-@0@'.format(part)],
      priority: 1,
      timeout: 3000,
    )
  endforeach
endforeach
