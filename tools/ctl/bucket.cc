#include <fmt/core.h>

#include <csignal>

#include "store/base/duration.h"
#include "store/mirror/restore.h"
#include "store/publish/mending.h"
#include "tools/common/mount_health.h"
#include "tools/common/printable.h"
#include "tools/common/terminal.h"
#include "tools/ctl/verbs.h"

namespace dedupfs::tools {
namespace {

volatile std::sig_atomic_t is_interrupted = 0;

// Once the download has begun, a first signal ends it in a way that leaves no half of a STORE.
class AttachProgress : public ShownProgress {
 public:
  AttachProgress() : ShownProgress("downloading") {}

  void expect(uint64_t bytes) override {
    ShownProgress::expect(bytes);
    struct sigaction action {};
    action.sa_handler = [](int) { is_interrupted = 1; };
    action.sa_flags = SA_RESETHAND | SA_RESTART;
    for (const int signal : {SIGINT, SIGTERM}) {
      ::sigaction(signal, &action, nullptr);
    }
  }

  void advance(uint64_t bytes) override {
    refuse_if(is_interrupted != 0, ECANCELED, "the attach was interrupted");
    ShownProgress::advance(bytes);
  }
};

store::Attached attach_with_progress(const AttachRequest& request, const Log& log) {
  const DestRequest& from = request.from;
  const store::Location location = store::Location::parse_any(from.url, from.endpoint);
  require_answer_above(request.store);
  refuse_if(location.kind == store::Location::Kind::kDirectory &&
                is_within(weakly_canonical(absolute(Path(request.store))), location.url()),
            EINVAL, "the new STORE cannot be inside the directory that it comes from");
  AttachProgress progress;
  const store::AttachRules rules{.takes_over = request.force,
                                 .may_go_back = request.salvage,
                                 .expects_encryption = from.passphrase.is_given(),
                                 .only_reads = request.read_only,
                                 .at_s = request.at_s};
  const store::VolumeOptions options{
      .log = progress.clearing(log),
      .remote = remote_options(passphrase_from(from.passphrase), from.settings)};
  return request.local ? restore_volume(request.store, location, rules, options, progress)
                       : attach_volume(request.store, location, rules, options, progress);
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

bool attach(const AttachRequest& request, const Log& log) {
  const store::Attached attached = attach_with_progress(request, log);
  const int64_t age_s = store::Timestamp::now().seconds - attached.copy_taken_s;
  fmt::print("{} {} in {}{}, as it was {} ago{}.\n", request.local ? "Restored" : "Attached",
             printable(request.from.url), printable(request.store),
             request.read_only ? " for reading" : "", store::describe_duration(age_s),
             attached.is_encrypted || request.local ? "" : "; it is not encrypted");
  if (attached.was_mirror && !request.read_only && !request.local) {
    fmt::print("It is now this STORE's bucket, and no longer a mirror.\n");
  }
  if (attached.damaged_packs > 0) {
    fmt::print(
        "It lacks data of {}: fsck.dedupfs names the files, and scrub --heal-from or fsck.dedupfs "
        "-y may find some of it.\n",
        counted(attached.damaged_packs, "pack"));
  }
  return attached.damaged_packs == 0;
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
