#include "tools/control/scrubs.h"

#include "store/check/parity_check.h"
#include "store/reclaim/healing.h"

namespace dedupfs::tools {
namespace {

Json summary_as_json(const store::ScrubSummary& summary) {
  return {{"read_bytes", summary.read_bytes},
          {"seconds", static_cast<double>(summary.duration_ms) / 1000},
          {"healed_bytes", summary.healed_bytes}};
}

}  // namespace

// Counts what a scrub reads, and shows it as running for as long as it lives.
class Scrubs::Watch : public store::Progress {
 public:
  Watch(Scrubs& scrubs, store::Progress& progress) : scrubs_(scrubs), progress_(progress) {
    const Lock lock(scrubs_.mutex_);
    scrubs_.running_ = this;
  }
  ~Watch() override {
    const Lock lock(scrubs_.mutex_);
    scrubs_.running_ = nullptr;
  }

  void expect(uint64_t bytes) override {
    total_bytes += static_cast<int64_t>(bytes);
    progress_.expect(bytes);
  }
  void advance(uint64_t bytes) override {
    read_bytes += static_cast<int64_t>(bytes);
    progress_.advance(bytes);
  }

  int64_t duration_ms() const {
    return (std::chrono::steady_clock::now() - start_) / std::chrono::milliseconds(1);
  }

  std::atomic<int64_t> read_bytes = 0;
  std::atomic<int64_t> total_bytes = 0;

 private:
  Scrubs& scrubs_;
  store::Progress& progress_;
  const std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

Json Scrubs::run(fs::Core& core, store::Access access, store::Progress& progress,
                 const Scrub& scrub) {
  const Lock one_at_a_time(turn_);
  const int64_t healed_before = core.read()->counters.healed_bytes;
  CollectedFindings findings;
  Watch watch(*this, progress);
  Json reply = scrub(findings, watch);
  const int64_t healed_bytes = core.read()->counters.healed_bytes - healed_before;
  const store::ScrubSummary summary{fs::Timestamp::now().seconds, watch.duration_ms(),
                                    watch.read_bytes, healed_bytes, findings.problems()};
  if (access == store::Access::kReadWrite && core.is_writable()) {
    runs_without(ENOSPC, [&] {
      const store::Transaction transaction = core.write(core.volume().room_to_free({.rows = 5}));
      transaction->counters.last_scrub = summary;
      transaction.touch();
    });
  }
  reply["summary"] = summary_as_json(summary);
  reply["summary"]["packs_without_parity"] = count_without_parity(core.volume());
  reply["problems"] = findings.problems();
  reply["findings"] = findings.json();
  const Lock lock(mutex_);
  last_ = summary;
  return reply;
}

Json Scrubs::status(fs::Core& core) {
  const store::Counters counters = core.read()->counters;
  const store::Healed healed = healed_so_far(core.volume());
  Json status = {{"running", nullptr},
                 {"last", nullptr},
                 {"is_interrupted", counters.scrubbed_pack != 0},
                 {"healed_bytes", healed.bytes},
                 {"last_healed_time_seconds", healed.last_at_s}};
  const Lock lock(mutex_);
  if (running_ != nullptr) {
    status["is_interrupted"] = false;
    status["running"] = {{"read_bytes", running_->read_bytes.load()},
                         {"total_bytes", running_->total_bytes.load()},
                         {"seconds", static_cast<double>(running_->duration_ms()) / 1000}};
  }
  if (const store::ScrubSummary last = last_.value_or(counters.last_scrub); last.ended_at_s != 0) {
    status["last"] = summary_as_json(last);
    status["last"]["end_time_seconds"] = last.ended_at_s;
    status["last"]["problems"] = last.problems;
  }
  return status;
}

}  // namespace dedupfs::tools
