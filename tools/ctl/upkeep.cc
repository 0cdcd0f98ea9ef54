#include <fmt/core.h>

#include "tools/common/sizes.h"
#include "tools/control/client.h"
#include "tools/control/findings_report.h"
#include "tools/ctl/verbs.h"

namespace dedupfs::tools {

void collect_garbage(const Path& mount_or_store, bool dry_run, const PassphraseSource& passphrase,
                     const Log& log) {
  const auto client =
      connect(mount_or_store, dry_run ? store::Access::kReadOnly : store::Access::kReadWrite, log,
              {.passphrase = passphrase_from(passphrase)});
  const uint64_t freed_bytes =
      client->ask({{"verb", "gc"}, {"dry_run", dry_run}}, "reclaiming").at("freed_bytes");
  client->finish();
  fmt::print("{} {}.\n", dry_run ? "Would free" : "Freed", format_size(freed_bytes));
}

void checkpoint(const Path& mountpoint) {
  connect_to_mount(mountpoint, store::Access::kReadWrite)
      ->ask({{"verb", "checkpoint"}}, "checkpoint");
}

bool scrub(const Path& mountpoint, const std::optional<std::string>& fraction, bool as_json,
           const Log& log) {
  Json request = {{"verb", "scrub"}};
  if (fraction) {
    const double share = parse_share("--fraction", *fraction);
    request = {{"verb", "scrub_part"}, {"share", share}};
  }
  const Json reply =
      connect_to_mount(mountpoint, store::Access::kReadWrite)->ask(request, "scrubbing");
  if (reply.value("resumed", false)) {
    log("resumed an interrupted scrub");
  }
  ProgressBar unused("");
  FindingsReport report(as_json, unused);
  CollectedFindings::replay(reply.at("findings"), report);
  if (fraction) {
    report.note_part(reply.at("checked_bytes"), reply.at("total_bytes"));
  }
  report.finish(mountpoint, report.is_clean() ? "clean" : "damaged", store::Depth::kData);
  return report.is_clean();
}

}  // namespace dedupfs::tools
