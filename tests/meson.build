gtest = dependency('gtest', main: true, required: get_option('tests'), include_type: 'system')
gmock = dependency('gmock', required: get_option('tests'), include_type: 'system')
if not gtest.found() or not gmock.found()
  subdir_done()
endif

subdir('chunker')
subdir('benchmarks')
subdir('coherence')
subdir('mounted')

support_lib = static_library(
  'test-support',
  'support/data.cc',
  'support/files.cc',
  'support/test_bucket.cc',
  'support/test_disk.cc',
  'support/test_volume.cc',
  'support/unsynced.cc',
  dependencies: [fs_dep, gtest],
)
support_dep = declare_dependency(link_with: support_lib, dependencies: [fs_dep, gtest, gmock])

frozen_volumes = '-DDEDUPFS_FROZEN_VOLUMES="@0@/frozen"'.format(meson.current_source_dir())

test(
  'store',
  executable(
    'store-test',
    'store/chain_test.cc',
    'store/commit_test.cc',
    'store/damage_test.cc',
    'store/database_test.cc',
    'store/delta_test.cc',
    'store/format_test.cc',
    'store/frozen_test.cc',
    'store/healing_test.cc',
    'store/spare_page_test.cc',
    'store/key_index_test.cc',
    'store/open_pack_repair_test.cc',
    'store/pack_test.cc',
    'store/parity_test.cc',
    'store/reading_test.cc',
    'store/repair_test.cc',
    'store/reused_ids_test.cc',
    'store/rules_test.cc',
    'store/wal_repair_test.cc',
    override_options: unoptimised,
    cpp_args: frozen_volumes,
    dependencies: support_dep,
  ),
  timeout: 3000,
)

fs_test = executable(
  'fs-test',
  'fs/access_test.cc',
  'fs/cutting_test.cc',
  'fs/model.cc',
  'fs/model_test.cc',
  'fs/reclaim_test.cc',
  'fs/small_files_test.cc',
  'fs/versions_test.cc',
  dependencies: support_dep,
)
# Nearly all of this one's time goes into calculating thresholds, on one thread.
every_sum = 'Cutting.EverySumAndRuleDrivesAVolume'
test('fs', fs_test, args: '--gtest_filter=-' + every_sum, suite: 'concurrent', timeout: 3000)
test('fs-every-sum', fs_test, args: '--gtest_filter=' + every_sum, suite: 'slow', timeout: 3000)

remote_test = executable(
  'remote-test',
  'remote/chain_test.cc',
  'remote/cipher_test.cc',
  'remote/damage_test.cc',
  'remote/frozen_test.cc',
  'remote/model_test.cc',
  'remote/names_test.cc',
  'remote/ownership_test.cc',
  'remote/piece_cache_test.cc',
  'remote/quota_test.cc',
  'remote/rollback_test.cc',
  'remote/trash_test.cc',
  'remote/trust_test.cc',
  'remote/upload_test.cc',
  'remote/withheld_test.cc',
  override_options: unoptimised,
  cpp_args: frozen_volumes,
  dependencies: support_dep,
)
# This one repeats the same requests some hundred times, which ThreadSanitizer need not see.
every_change = 'Uploads.WhicheverChangeToTheDiskFails*'
test(
  'remote',
  remote_test,
  args: '--gtest_filter=-' + every_change,
  suite: 'concurrent',
  priority: 1,
  timeout: 3000,
)
test('remote-every-change', remote_test, args: '--gtest_filter=' + every_change, timeout: 3000)

test(
  'mirror',
  executable(
    'mirror-test',
    'mirror/directory_test.cc',
    'mirror/forgery_test.cc',
    'mirror/frozen_test.cc',
    'mirror/healing_test.cc',
    'mirror/interruption_test.cc',
    'mirror/loss_test.cc',
    'mirror/refusal_test.cc',
    'mirror/sending_test.cc',
    override_options: unoptimised,
    cpp_args: frozen_volumes,
    dependencies: support_dep,
  ),
  suite: 'concurrent',
  timeout: 3000,
)

test(
  'power',
  executable(
    'power-test',
    'power/cuts.cc',
    'power/import_test.cc',
    'power/offline_test.cc',
    'power/work_test.cc',
    dependencies: support_dep,
  ),
  suite: 'slow',
  priority: 2,
  timeout: 3000,
)

test(
  'tools',
  executable(
    'tools-test',
    '../tools/ctl/retention.cc',
    'tools/control_test.cc',
    'tools/text_test.cc',
    override_options: unoptimised,
    dependencies: [support_dep, control_dep],
  ),
)

subdir('fuzz')
