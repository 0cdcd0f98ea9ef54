#include <fmt/core.h>

#include <csignal>

#include "store/base/duration.h"
#include "store/publish/mending.h"
#include "store/publish/ownership.h"
#include "tools/common/mount_health.h"
#include "tools/common/printable.h"
#include "tools/common/terminal.h"
#include "tools/ctl/verbs.h"

namespace dedupfs::tools {
namespace {

volatile std::sig_atomic_t is_interrupted = 0;

// Once the download has begun, a first signal ends it in a way that leaves no half of a STORE.
class ShownProgress : public store::Progress {
 public:
  void expect(uint64_t bytes) override {
    total_bytes_ += bytes;
    struct sigaction action {};
    action.sa_handler = [](int) { is_interrupted = 1; };
    action.sa_flags = SA_RESETHAND | SA_RESTART;
    for (const int signal : {SIGINT, SIGTERM}) {
      ::sigaction(signal, &action, nullptr);
    }
  }

  void advance(uint64_t bytes) override {
    refuse_if(is_interrupted != 0, ECANCELED, "the attach was interrupted");
    bar_.show(done_bytes_ += bytes, total_bytes_);
  }

 private:
  ProgressBar bar_{"downloading the catalog"};
  uint64_t done_bytes_ = 0;
  uint64_t total_bytes_ = 0;
};

store::Attached attach_with_progress(const AttachRequest& request, const Log& log) {
  require_answer_above(request.store);
  ShownProgress progress;
  return attach_volume(
      request.store, store::Location::parse(request.url, request.endpoint),
      {.takes_over = request.force,
       .may_go_back = request.salvage,
       .expects_encryption = request.passphrase.is_given(),
       .only_reads = request.read_only},
      {.log = log, .remote = remote_options(passphrase_from(request.passphrase), request.settings)},
      progress);
}

// The outcome is that of the work, which is durable by itself.
void closing(store::Volume& volume, const std::function<void()>& work, const Log& log) {
  const auto close = [&] {
    try {
      volume.close();
    } catch (const Error& error) {
      log(error.what());
    }
  };
  try {
    work();
  } catch (const Error&) {
    close();
    throw;
  }
  close();
}

}  // namespace

void attach(const AttachRequest& request, const Log& log) {
  const store::Attached attached = attach_with_progress(request, log);
  const int64_t age_s = store::Timestamp::now().seconds - attached.copy_taken_s;
  fmt::print("Attached {} in {}{}, as it was {} ago{}.\n", printable(request.url),
             printable(request.store), request.read_only ? " for reading" : "",
             store::describe_duration(age_s), attached.is_encrypted ? "" : "; it is not encrypted");
}

void change_passphrase(const Path& store, const PassphraseSource& old_source,
                       const PassphraseSource& new_source, const Log& log) {
  require_unmounted(store);
  const auto new_one = passphrase_from(new_source, "--new-passphrase-file", Passphrase::kNew);
  store::Volume volume(store, {.log = log, .remote = {.passphrase = passphrase_from(old_source)}});
  closing(
      volume, [&] { store::change_passphrase(volume, new_one); }, log);
}

void resync(const Path& store, bool force, const PassphraseSource& passphrase, const Log& log) {
  require_unmounted(store);
  store::Volume volume(store, {.log = log, .remote = {.passphrase = passphrase_from(passphrase)}});
  store::Progress unwatched;
  closing(
      volume, [&] { store::resync(volume, force, unwatched); }, log);
}

}  // namespace dedupfs::tools
