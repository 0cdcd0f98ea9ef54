#include "store/mirror/mirror.h"

#include <fmt/core.h>

#include "store/mirror/records.h"
#include "store/mirror/shipment.h"
#include "store/mirror/upkeep.h"

namespace dedupfs::store {
namespace {

constexpr int kMostMoments = 10;

class Mirroring {
 public:
  Mirroring(VolumeLine& volume, const Location& location, const MirrorRules& rules,
            Progress& progress)
      : volume_(volume),
        rules_(rules),
        progress_(progress),
        dest_(location, rules.remote, rules.is_encrypted),
        admission_(volume, dest_, rules),
        local_(volume.disk(), volume.layout(), rules.log) {
    outcome_.keep_days = rules_.keep_days.value_or(std::max(kDefaultKeepDays, mark().keep_days));
    if (volume.is_distrusted()) {
      local_.prove_by([&volume](ByteView pack) { return volume.prove(pack).forged; });
    }
  }

  Mirrored run() {
    for (int moments = 0; moments < kMostMoments; ++moments) {
      std::optional<Moment> moment;
      outcome_.at_s = rules_.now_s();
      if (runs_without(EAGAIN, [&] { moment = volume_.take_moment(needs_fresh_copy_); }) &&
          send(moment.value())) {
        return outcome_;
      }
    }
    throw Error(EAGAIN, "STORE keeps losing packs before they can be sent; is its disk full?");
  }

 private:
  MirrorMark mark() { return admission_.state().mirror.value(); }

  DamageMemo memo() { return {volume_.disk(), record_of(volume_.layout(), mark().id)}; }

  Stamp newest_before() const { return dest_.newest() ? dest_.newest()->stamp : Stamp(); }

  // Returns false if it takes another moment.
  bool send(const Moment& moment) {
    admission_.admit(moment);
    if (!holdings_) {
      look();
    }
    // The mirror's copy of these may be the last, so its size is not enough.
    for (const Pack& pack : rules_.verifies ? std::vector<Pack>() : moment.damaged) {
      verify_copy_of(dest_.vault(), holdings_.value(), pack, last_.stand_ins, rules_.log);
      progress_.advance(0);
    }
    if (!rules_.is_dry_run) {
      admission_.pass_on_distrust();
    }
    const Run run{rules_,         dest_.vault(),
                  admission_,     holdings_.value(),
                  local_,         last_,
                  has_read_last_, dest_.log().empty() ? 0 : dest_.log().front().serial,
                  outcome_,       progress_};
    Shipment shipment(run, moment);
    if (rules_.is_dry_run) {
      shipment.forecast();
      return true;
    }
    std::set<PackId> partial;
    making_room(shipment, [&] { partial = shipment.send_packs(); });
    if (!accepts_loss_of(partial)) {
      return false;
    }
    try {
      making_room(shipment, [&] { shipment.commit(); });
    } catch (const Damage& damage) {
      if (std::exchange(needs_fresh_copy_, true)) {
        throw;
      }
      rules_.log(damage.what());
      return false;
    }
    finish(shipment.inventory());
    return true;
  }

  PackProof prove(const Digest& name, ByteView pack) {
    const bool may_be_forged = !dest_.key() || admission_.state().is_distrusted;
    const bool is_trusted = !may_be_forged || (!local_.proves() && local_.has_same(name, pack));
    return is_trusted ? PackProof() : volume_.prove(pack);
  }

  void look() {
    Holdings& holdings = holdings_.emplace(dest_.vault(), progress_);
    for (const std::string& name : rules_.verifies ? std::vector<std::string>() : memo().names()) {
      holdings.note_damaged(name);
    }
    if (!rules_.is_dry_run) {
      holdings.report_damage_to([own = memo()](const std::string& name) mutable { own.add(name); });
    }
    if (rules_.verifies) {
      verify_holdings(dest_.vault(), holdings, std::bind_front(&Mirroring::prove, this), rules_.log,
                      progress_);
    } else {
      verify_small_copies(dest_.vault(), holdings, admission_.state().kept_files(), rules_.log);
    }
    const std::optional<Digest> name = mark().inventory;
    std::optional<std::string> problem;
    try {
      last_ = name ? get_inventory(dest_.vault(), *name) : Inventory();
    } catch (const Unreadable& unreadable) {
      problem = unreadable.what();
      holdings.note_damaged(mirror_object(name.value()));
    }
    if (const auto& newest = dest_.newest(); newest && newest->stamp != dest_.log().back()) {
      problem = describe_bad_object(entry_object(dest_.log().back()), "cannot be read");
    }
    if (!rules_.verifies) {
      verify_some_moves(dest_.vault(), holdings, last_.stand_ins, newest_before().random,
                        rules_.log);
    }
    has_read_last_ = name && !problem;
    // Then there is no telling what the newest state needs.
    if (problem) {
      rules_.log(*problem);
      holdings.for_each("", [&](const Holdings::Object& object) { last_.add(object.name); });
    }
  }

  // A pack that was damaged, or has been reclaimed, may be out of use by the next moment.
  bool accepts_loss_of(const std::set<PackId>& partial) {
    if (const std::vector<Pack> damaged = local_.take_damaged(); !damaged.empty()) {
      try {
        volume_.mend(damaged);
      } catch (const Error& error) {
        rules_.log(error.what());
      }
    }
    const size_t known = partial_before_.size();
    partial_before_.insert(partial.begin(), partial.end());
    if (partial_before_.size() > known) {
      return false;
    }
    outcome_.damaged_packs = partial.size();
    if (!partial.empty() && !rules_.allows_damage) {
      throw Damage(fmt::format(
          "STORE has lost data that {} lacks too, so the mirror stays at its last state. "
          "dedupfs-ctl scrub names the files: heal them, or delete them and run gc, or mirror all "
          "the rest with "
          "--allow-damage",
          dest_.location().url()));
    }
    return true;
  }

  void making_room(Shipment& shipment, const std::function<void()>& work) {
    try {
      work();
    } catch (const OverQuota& full) {
      if (shipment.has_loss()) {
        throw OverQuota(
            fmt::format("{}; STORE is damaged, so no earlier state is deleted: run dedupfs-ctl "
                        "scrub, or make room there",
                        full.what()));
      }
      if (!prune_by(last_, newest_before(),
                    [&](const std::string& name) { return shipment.needs(name); })) {
        throw OverQuota(fmt::format("{}; make room there{}", full.what(),
                                    outcome_.keep_days > 0 ? ", or give a lower --keep-days" : ""));
      }
      work();
    }
  }

  // Returns whether it deleted anything.
  bool prune_by(const Inventory& inventory, const Stamp& newest,
                const std::function<bool(const std::string&)>& is_needed) {
    const std::string own = mirror_object(mark().inventory.value_or(Digest()));
    const uint64_t bytes =
        prune(admission_.lease(), dest_.vault(), holdings_.value(),
              {newest, rules_.now_s(), outcome_.keep_days, inventory,
               [&](const std::string& name) { return name == own || is_needed(name); }},
              progress_);
    outcome_.removed_bytes += bytes;
    return bytes > 0;
  }

  // An earlier state may have what STORE has lost since, or be the last that the server has synced.
  void finish(const Inventory& inventory) {
    if (outcome_.damaged_packs == 0) {
      prune_by(inventory,
               dest_.bucket().syncs() ? admission_.state().confirmed.value() : newest_before(),
               [](const auto&) { return false; });
    }
    if (rules_.verifies) {
      outcome_.lost_objects = count_lost(dest_.vault(), holdings_.value(), inventory);
    }
    if (!memo().names().empty()) {
      std::vector<std::string> still_damaged;
      holdings_.value().for_each("", [&](const Holdings::Object& object) {
        if (object.is_damaged) {
          still_damaged.push_back(object.name);
        }
      });
      memo().keep_only(still_damaged);
    }
  }

  VolumeLine& volume_;
  const MirrorRules& rules_;
  Progress& progress_;
  Dest dest_;
  Admission admission_;
  LocalPacks local_;
  std::optional<Holdings> holdings_;
  Inventory last_;
  bool has_read_last_ = false;
  bool needs_fresh_copy_ = false;
  std::set<PackId> partial_before_;
  Mirrored outcome_;
};

}  // namespace

Mirrored mirror(VolumeLine& volume, const Location& location, const MirrorRules& rules,
                Progress& progress) {
  Mirroring mirroring(volume, location, rules, progress);
  try {
    return mirroring.run();
  } catch (const Superseded&) {
    throw Error(ESTALE,
                fmt::format("another STORE has attached {}, or written to it, during this run",
                            location.url()));
  }
}

}  // namespace dedupfs::store
