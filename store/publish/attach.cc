#include <fmt/core.h>

#include "store/publish/download.h"
#include "store/publish/ownership.h"
#include "store/publish/publish.h"
#include "store/publish/stand_ins.h"
#include "store/remote/states.h"

namespace dedupfs::store {
namespace {

constexpr int kTriesToCatchUp = 10;

// One attach. It restores first and claims afterwards, so that the earlier owner is disturbed only
// by one that is about to succeed. Then it looks again, since that owner may have gone on.
class Attachment {
 public:
  Attachment(const Layout& layout, const Location& location, AttachRules rules,
             const VolumeOptions& options, Progress& progress)
      : layout_(layout),
        location_(location),
        rules_(rules),
        options_(options),
        progress_(progress),
        bucket_(options.remote.open(location, {})),
        log_(list_log(*bucket_)) {
    if (log_.empty()) {
      throw Error(ENOENT, fmt::format("{} holds no dedupfs volume", location_.url()));
    }
  }

  // Fills the STORE, but for format.json, whose content it returns.
  Format run() {
    restore();
    if (rules_.only_reads) {
      entry_.format.features[kReadOnlyFeature] = FeatureKind::kForWriting;
      write_state(entry_.mirror ? opened_ : log_.back());
    } else {
      take_volume();
    }
    if (entry_.copies.front().is_salvaged) {
      ask_for_repair();
    }
    replace_file(*options_.disk, layout_.spare_format(), as_bytes(encode_format(entry_.format)));
    return entry_.format;
  }

  // Leaves the volume to its earlier owner, as far as the bucket can be reached.
  void back_out() {
    bool is_withdrawn = true;
    for (const Stamp& stamp : written_) {
      is_withdrawn &= runs_without(EREMOTEIO, [&] { bucket_->remove(entry_object(stamp)); });
    }
    if (!written_.empty() && is_withdrawn && has_taken_mirror() &&
        has_other_entry_of(written_[0].epoch)) {
      options_.log("the mirror has become a volume in a bucket, and attaching again takes --force");
    } else if (!is_withdrawn) {
      options_.log(
          "the claim may still be in the bucket: then the earlier STORE can only be read, and "
          "attaching again takes --force");
    }
  }

  bool has_taken_mirror() const { return entry_.mirror && !rules_.only_reads; }

  Attached result() const {
    return {entry_.mirror ? entry_.mirror->at_s : entry_.copies.front().taken_s, key_.has_value(),
            entry_.mirror.has_value(), damaged_packs_, has_skipped_moves_};
  }

 private:
  bool has_other_entry_of(Epoch epoch) {
    std::vector<Stamp> log;
    runs_without(EREMOTEIO, [&] { log = list_log(*bucket_); });
    return !log.empty() && log.back().epoch == epoch;
  }

  void take_volume() {
    const Stamp claim = written_.emplace_back(log_.back().next_epoch());
    put_entry(*vault_, claim, key_, {entry_.format, this_host()});
    if (log_has_changed()) {
      restore();
    }
    // A mirror's copy names packs that are not there, so no entry of an owner may name it.
    if (entry_.mirror) {
      write_state(claim);
      return;
    }
    const Stamp first = written_.emplace_back(claim.next());
    write_state(first);
    put_entry(*vault_, first, key_,
              {.format = entry_.format,
               .host = this_host(),
               .copies = entry_.copies,
               .is_distrusted = is_distrusted_});
  }

  // A repair finds chunks that have moved, in packs that a mount would take for strays.
  void ask_for_repair() {
    options_.log(fmt::format(
        "this state is older than the kept ones, and may name packs that are gone: {}",
        rules_.only_reads ? "without --read-only, fsck.dedupfs -y could look for their data"
                          : "run fsck.dedupfs -y before you mount it"));
    if (!rules_.only_reads) {
      replace_file(*options_.disk, layout_.repair_marker(), {});
    }
  }

  void write_state(const Stamp& last) {
    RemoteState state{.location = location_,
                      .key = key_,
                      .last_stamp = last,
                      .is_released = rules_.only_reads,
                      .confirmed = last,
                      .settings = options_.remote.adjusted({}),
                      .is_distrusted = is_distrusted_};
    if (has_taken_mirror()) {
      state.sending = entry_.copies.front().files();
    } else {
      state.copies = entry_.copies;
      state.mirror = entry_.mirror;
    }
    write_remote_state(*options_.disk, layout_, state);
  }

  std::vector<Stamp> log_below(const Stamp& claim) {
    std::vector<Stamp> log = list_log(*bucket_);
    std::erase(log, claim);
    if (log.empty() || log.back().epoch >= claim.epoch) {
      throw Error(EBUSY, fmt::format("{} is being attached elsewhere", location_.url()));
    }
    return log;
  }

  // Notes the log as it is now, but for our own claim.
  bool log_has_changed() {
    const std::vector<Stamp> now = written_.empty() ? list_log(*bucket_) : log_below(written_[0]);
    return !now.empty() && std::exchange(log_, now) != now;
  }

  // An owner that goes on deletes what its older entries named.
  void restore() {
    for (int tries = 0; tries < kTriesToCatchUp; ++tries) {
      if (runs_without(EAGAIN, [this, log = log_] { restore_from(log); })) {
        return;
      }
    }
    throw Error(EBUSY, fmt::format("{} changes faster than it can be downloaded", location_.url()));
  }

  void restore_from(const std::vector<Stamp>& log) {
    bool has_chosen = false;
    for (auto stamp = log.rbegin(); stamp != log.rend(); ++stamp) {
      const bool is_open = passing_over_damage([&] { open_entry(*stamp); });
      if (stamp == log.rbegin() && !(is_open && entry_.is_released) && !rules_.takes_over &&
          !rules_.only_reads) {
        throw Error(
            EBUSY,
            fmt::format("{} belongs to a STORE on {}, which may have changes that "
                        "the bucket lacks: unmounting it there releases it, and --force takes it",
                        location_.url(), is_open ? entry_.host : "some machine"));
      }
      if (is_open && rules_.at_s && !has_chosen && (entry_.mirror || !entry_.copies.empty())) {
        has_chosen = true;
        stamp = std::find(log.rbegin(), log.rend(), entry_at(log, *rules_.at_s));
        open_entry(*stamp);
      }
      if (is_open && (entry_.mirror ? restore_from_mirror()
                                    : restore_later_state(log, *stamp) || restore_catalog())) {
        return;
      }
    }
    if (entry_.mirror && !has_met_damage_) {
      throw Error(ENOENT, fmt::format("{} has no state yet: its first run of mirror has not ended",
                                      location_.url()));
    }
    throw Damage(fmt::format("{} holds no good copy of the catalog", location_.url()));
  }

  Stamp entry_at(const std::vector<Stamp>& log, int64_t at_s) {
    if (!entry_.mirror) {
      throw Error(EINVAL,
                  fmt::format("{} is no mirror, and keeps no earlier states", location_.url()));
    }
    const std::optional<LoggedState> state =
        state_at(list_states(*vault_, log, options_.log), at_s);
    if (!state) {
      throw Error(ENOENT,
                  fmt::format("{} has no state from that time: --list shows those that it has",
                              location_.url()));
    }
    if (state->is_before_damage && state->at_s != at_s) {
      passing_over_damage(
          [] { throw Damage("the state of that time may be one that is damaged"); });
    }
    return state->entry;
  }

  bool passing_over_damage(const std::function<void()>& work) {
    try {
      work();
      return true;
    } catch (const Damage& damage) {
      refuse_if(log_has_changed(), EAGAIN);
      if (!rules_.may_go_back) {
        throw Damage(fmt::format("{}; --salvage goes back to an older copy", damage.what()));
      }
      options_.log(damage.what());
    } catch (const Withheld& withheld) {
      if (!rules_.may_go_back) {
        throw Withheld(fmt::format("{}; --salvage goes back to an older copy", withheld.what()));
      }
      options_.log(withheld.what());
    }
    has_met_damage_ = true;
    return false;
  }

  void open_entry(const Stamp& stamp) {
    const LockedEntry locked = get_entry(*bucket_, stamp);
    // Else whoever holds the bucket could swap in a volume that we would fill in the clear.
    if (!locked.key && (rules_.expects_encryption || key_)) {
      throw Error(EKEYREJECTED,
                  fmt::format("{} is not encrypted, so it takes no passphrase", location_.url()));
    }
    if (!vault_ || locked.key != key_) {
      key_ = locked.key;
      vault_ = std::make_unique<Vault>(*bucket_, key_, options_.remote.passphrase);
    }
    try {
      vault_->unlock();
    } catch (const Error& error) {
      // A key that has been altered looks the same as a wrong passphrase, but not twice alike.
      if (error.code() == EKEYREJECTED && rules_.may_go_back &&
          std::exchange(rejected_key_, key_) != key_) {
        throw_bad_object(entry_object(stamp), fmt::format("does not open: {}", error.what()));
      }
      throw;
    }
    entry_ = locked.open(*vault_);
    is_distrusted_ |= entry_.is_distrusted;
    opened_ = stamp;
    // An owner that could only read would never release the volume.
    if (!rules_.only_reads) {
      require_writable(entry_.format, {location_.url()});
      entry_.format.features.erase(kParityFeature);
    }
  }

  // The state before may share them, so this does not go back to that.
  std::vector<Move> moves_of(const StandIn& stand_in) {
    try {
      return get_moves(*vault_, stand_in);
    } catch (const Unreadable& unreadable) {
      if (!rules_.may_go_back) {
        throw Error(EIO, fmt::format("{}; --salvage does without the pack that it is for, and --at "
                                     "picks an earlier state",
                                     unreadable.what()));
      }
      options_.log(unreadable.what());
      has_skipped_moves_ = true;
      return {};
    }
  }

  bool restore_from_mirror() {
    const MirrorMark& mark = entry_.mirror.value();
    const auto read_moves = std::bind_front(&Attachment::moves_of, this);
    const auto restore = [&] {
      const Inventory inventory = get_inventory(*vault_, mark.inventory.value());
      CopyDownload(*vault_, *options_.disk, layout_.backups(), progress_)
          .expand(entry_.copies.at(0), layout_.catalog());
      apply_stand_ins(*options_.disk, layout_.catalog(), inventory.stand_ins, read_moves,
                      progress_);
    };
    if (!mark.inventory || !passing_over_damage(restore)) {
      return false;
    }
    damaged_packs_ = count_missing_packs(*options_.disk, layout_.catalog(), *vault_, progress_);
    if (damaged_packs_ > 0 && !rules_.only_reads && !rules_.may_go_back) {
      throw Error(
          EIO, fmt::format("the newest state in {} lacks packs, and this would give up the earlier "
                           "ones: run mirror again, or restore with --local, or give --salvage",
                           location_.url()));
    }
    return true;
  }

  bool restore_later_state(const std::vector<Stamp>& log, const Stamp& top) {
    const auto later = later_copies_below(*vault_, log, top, entry_.copies);
    if (!later) {
      return false;
    }
    try {
      CopyDownload(*vault_, *options_.disk, layout_.backups(), progress_)
          .expand(later->front(), layout_.catalog());
    } catch (const Damage& damage) {
      options_.log(
          fmt::format("the log also names a later state, which is not whole: {}", damage.what()));
      return false;
    }
    entry_.copies = *later;
    return true;
  }

  // Leaves in the entry the copy that it restored, and those that are older.
  bool restore_catalog() {
    CopyDownload download(*vault_, *options_.disk, layout_.backups(), progress_);
    const auto restores = [&](const BucketCopy& copy) {
      return !download.is_known_damaged(copy) &&
             passing_over_damage([&] { download.expand(copy, layout_.catalog()); });
    };
    const std::vector<BucketCopy> kept = entry_.copies;
    if (const auto good = std::find_if(kept.begin(), kept.end(), restores); good != kept.end()) {
      entry_.copies = {good, kept.end()};
      return true;
    }
    for (const BucketCopy& copy : kept) {
      for (std::vector<CopyFile> chain = copy.below; !chain.empty(); chain.pop_back()) {
        entry_.copies = {BucketCopy::of(chain)};
        if (restores(entry_.copies.front())) {
          entry_.copies.front().is_salvaged = true;
          return true;
        }
      }
    }
    return false;
  }

  const Layout& layout_;
  const Location& location_;
  const AttachRules rules_;
  const VolumeOptions& options_;
  Progress& progress_;
  const std::unique_ptr<Bucket> bucket_;
  std::vector<Stamp> log_;
  std::optional<WrappedKey> key_;
  std::optional<WrappedKey> rejected_key_;
  std::unique_ptr<Vault> vault_;
  LogEntry entry_;
  Stamp opened_;                // that entry's
  bool is_distrusted_ = false;  // by any entry, since states share packs
  bool has_met_damage_ = false;
  bool has_skipped_moves_ = false;
  uint64_t damaged_packs_ = 0;
  std::vector<Stamp> written_;
};

void remove_mirror_objects(Bucket& bucket) {
  std::vector<std::string> names;
  bucket.list(kMirrorPrefix, "", [&](const Listed& object) { names.push_back(object.name); });
  for (const std::string& name : names) {
    if (parse_mirror_object(name)) {
      bucket.remove(name);
    }
  }
}

}  // namespace

Attached attach_volume(const Path& store, const Location& location, AttachRules rules,
                       const VolumeOptions& options, Progress& progress) {
  require_vacant(store);
  const Layout layout{store};
  Attachment attachment(layout, location, rules, options, progress);
  try {
    const NewVolume created = create_store(*options.disk, store, options.log,
                                           [&](const Layout&) { return attachment.run(); });
    if (attachment.has_taken_mirror()) {
      publish_first(created, options, progress);
    }
  } catch (...) {
    attachment.back_out();
    throw;
  }
  if (attachment.has_taken_mirror()) {
    runs_without(EREMOTEIO, [&] { remove_mirror_objects(*options.remote.open(location, {})); });
  }
  return attachment.result();
}

}  // namespace dedupfs::store
