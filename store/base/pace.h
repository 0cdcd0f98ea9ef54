#pragma once

#include "store/base/background_task.h"
#include "store/base/progress.h"

namespace dedupfs {

// Ends the work when its task stops, and may have it rest for as long as it has worked.
class Pace : public store::Progress {
 public:
  enum class Speed { kFull, kHalf };

  Pace(BackgroundTask& task, Speed speed) : task_(task), speed_(speed) {}

  void advance(uint64_t /*bytes*/) override {
    using namespace std::chrono_literals;
    const auto worked = BackgroundTask::Clock::now() - rested_at_;
    if (speed_ == Speed::kHalf && worked >= 5ms) {
      task_.pause(std::min<BackgroundTask::Clock::duration>(worked, 100ms));
      rested_at_ = BackgroundTask::Clock::now();
    }
    refuse_if(task_.is_stopping(), ECANCELED);
  }

 private:
  BackgroundTask& task_;
  const Speed speed_;
  BackgroundTask::Clock::time_point rested_at_ = BackgroundTask::Clock::now();
};

}  // namespace dedupfs
