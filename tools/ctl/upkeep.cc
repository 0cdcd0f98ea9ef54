#include <fmt/core.h>

#include "store/base/duration.h"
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
  const Json reply = client->ask({{"verb", "gc"}, {"dry_run", dry_run}}, "reclaiming");
  client->finish();
  fmt::print("{} {}.\n", dry_run ? "Would free" : "Freed", format_size(reply.at("freed_bytes")));
  if (reply.value("is_held", false)) {
    fmt::print("A mirror is being sent, so unused packs stay until that has ended.\n");
  }
  warn_of_missing_parity(reply);
}

void checkpoint(const Path& mountpoint) {
  connect_to_mount(mountpoint, store::Access::kReadWrite)
      ->ask({{"verb", "checkpoint"}}, "checkpoint");
}

bool scrub(const Path& mountpoint, const std::optional<std::string>& fraction,
           const FetchLost& fetch_lost, bool as_json, const Log& log) {
  Json request = {{"verb", "scrub"}};
  if (fraction) {
    const double share = parse_share("--fraction", *fraction);
    request = {{"verb", "scrub_part"}, {"share", share}};
  }
  const auto run = [&] {
    return connect_to_mount(mountpoint, store::Access::kReadWrite)->ask(request, "scrubbing");
  };
  Json reply = run();
  if (reply.value("resumed", false)) {
    log("resumed an interrupted scrub");
  }
  ProgressBar unused("");
  FindingsReport report(as_json, unused);
  // Only another scrub can say what is left. It may also meet what a resumed one has passed over.
  for (int left = reply.value("resumed", false) ? 2 : 1;
       fetch_lost && left > 0 && reply.at("problems") > 0; --left) {
    const uint64_t fetched_bytes = fetch_lost();
    if (fetched_bytes == 0) {
      break;
    }
    CollectedFindings::replay_repairs(reply.at("findings"), report);
    report.repaired(fmt::format("fetched {} from the mirror", format_size(fetched_bytes)));
    reply = run();
  }
  CollectedFindings::replay(reply.at("findings"), report);
  if (fraction) {
    report.note_part(reply.at("checked_bytes"), reply.at("total_bytes"));
  }
  report.note_summary(reply.value("summary", Json::object()));
  const char* if_sound = report.has_repaired() ? "repaired" : "clean";
  report.finish(mountpoint, report.is_clean() ? if_sound : "damaged", store::Depth::kData);
  return report.is_clean();
}

void show_scrub_status(const Path& mount_or_store, bool as_json, const Log& log) {
  const Json status =
      connect(mount_or_store, store::Access::kReadOnly, log)->ask({{"verb", "scrub_status"}});
  if (as_json) {
    fmt::print("{}\n", status.dump(2));
    return;
  }
  if (const Json& running = status.at("running"); !running.is_null()) {
    fmt::print("A scrub is running. Of {}, it has {}.\n", format_size(running.at("total_bytes")),
               describe_reading(running));
  } else if (status.at("is_interrupted")) {
    fmt::print("A scrub was interrupted. The next one resumes it.\n");
  }
  if (const Json& last = status.at("last"); last.is_null()) {
    fmt::print("No scrub has ended yet.\n");
  } else {
    fmt::print(
        "The last scrub ended {} ago. It {}, healed {}, and left {}.\n",
        store::describe_duration(::time(nullptr) - last.at("end_time_seconds").get<int64_t>()),
        describe_reading(last), format_size(last.at("healed_bytes")),
        counted(last.at("problems"), "problem"));
  }
  if (const std::string healing = describe_healing(status); !healing.empty()) {
    fmt::print("{}\n", healing);
  }
}

}  // namespace dedupfs::tools
