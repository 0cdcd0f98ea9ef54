# mount(8) and fsck(8) look for a helper by the type in fstab, and umount(8) by the kernel's.
aliases = {
  'fsck.fuse.dedupfs': 'fsck.dedupfs',
  'mount.fuse.dedupfs': 'mount.dedupfs',
  'umount.fuse.dedupfs': 'umount.dedupfs',
}
foreach alias, name : aliases
  target = name == 'fsck.dedupfs' ? bin_dir / name : name
  install_symlink(alias, pointing_to: target, install_dir: helper_dir)
endforeach

# Any user may need these two, and administrators look for them beside the helpers.
if helper_dir != bin_dir and not import('fs').is_samepath(helper_dir, bin_dir)
  foreach name : ['fsck.dedupfs', 'mkfs.dedupfs']
    install_symlink(name, pointing_to: bin_dir / name, install_dir: helper_dir)
  endforeach
endif

foreach unit : [
  'dedupfs@.service',
  'dedupfs-mirror@.service',
  'dedupfs-mirror@.timer',
  'dedupfs-scrub@.service',
  'dedupfs-scrub@.timer',
]
  configure_file(
    input: 'systemd' / unit + '.in',
    output: unit,
    configuration: {'bin_dir': bin_dir, 'helper_dir': helper_dir},
    install_dir: get_option('systemd_dir'),
  )
endforeach

completions = get_option('datadir') / 'bash-completion/completions'
install_data('completion.bash', rename: 'dedupfs', install_dir: completions)
foreach name : ['dedupfs-chunk', 'dedupfs-ctl', 'dedupfs-stat', 'fsck.dedupfs', 'mkfs.dedupfs']
  install_symlink(name, pointing_to: 'dedupfs', install_dir: completions)
endforeach

man_pages = []
scdoc = find_program('scdoc', required: get_option('man'))
if scdoc.found()
  foreach page : [
    'dedupfs.1',
    'dedupfs-chunk.1',
    'dedupfs-ctl.1',
    'dedupfs-stat.1',
    'fsck.dedupfs.8',
    'mkfs.dedupfs.8',
    'mount.dedupfs.8',
    'umount.dedupfs.8',
  ]
    man_pages += custom_target(
      page,
      input: configure_file(
        input: 'man' / page + '.scd',
        output: page + '.scd',
        configuration: {'doc_dir': (prefix / get_option('datadir') / 'doc/dedupfs').replace('_', '\\_')},
      ),
      output: page,
      command: scdoc,
      feed: true,
      capture: true,
      install: true,
      install_dir: get_option('mandir') / 'man' + page.split('.')[-1],
    )
  endforeach
  man8 = get_option('mandir') / 'man8'
  foreach alias, name : aliases
    install_symlink(alias + '.8', pointing_to: name + '.8', install_dir: man8)
  endforeach
endif

manual = get_option('datadir') / 'doc/dedupfs'
install_data('../README.md', '../CONTRIBUTING.md', install_dir: manual)
install_subdir('../docs', install_dir: manual / 'docs', strip_directory: true)
