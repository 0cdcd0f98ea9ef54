#include "tests/coherence/race.h"

#include <fcntl.h>
#include <fmt/format.h>

#include <algorithm>
#include <thread>

#include "tests/coherence/cell_file.h"
#include "tests/coherence/log_file.h"

namespace dedupfs::coherence {
namespace {

constexpr int kWritesToAFile = 48;

enum class Role { kWriter, kReader, kWatcher };
constexpr std::array kRoleNames = {"writer", "reader", "watcher"};

struct Actor {
  Role role;
  Random random;
  Kit& kit;
  bool reopens;
  Way way = {};
  std::unique_ptr<Handle> handle = nullptr;
};

class Race {
 public:
  Race(Subject& subject, Kits& kits, Random& random);
  void run();

 private:
  Way choose_way(Actor& actor) const;
  void open(Actor& actor);
  void act(Actor& actor);
  void step(Actor& actor);

  Subject& subject_;
  const bool has_cuts_;
  std::vector<Actor> actors_;
  std::atomic<int> writes_left_ = kWritesToAFile;
  std::atomic<int> writers_left_ = 0;

  std::mutex mutex_;
  std::string failure_;
};

// The order of opens decides which handles use the page cache, so it is part of the plan.
Race::Race(Subject& subject, Kits& kits, Random& random)
    : subject_(subject), has_cuts_(random.one_in(3)) {
  writers_left_ = static_cast<int>(random.between(1, kMostWriters));
  std::vector<Role> roles(writers_left_, Role::kWriter);
  roles.insert(roles.end(), random.between(1, kMostReaders), Role::kReader);
  roles.push_back(Role::kWatcher);
  if (random.one_in(3)) {
    std::shuffle(roles.begin(), roles.end(), random.engine());
  }
  for (const Role role : roles) {
    actors_.push_back({role, Random(random.next()), kits.at(actors_.size()), random.one_in(3)});
    open(actors_.back());
  }
}

void Race::run() {
  {
    std::vector<std::jthread> threads;
    threads.reserve(actors_.size());
    for (Actor& actor : actors_) {
      threads.emplace_back([&] { act(actor); });
    }
  }
  if (!failure_.empty()) {
    for (const Actor& actor : actors_) {
      failure_ += fmt::format("  {}: {}{}\n", kRoleNames.at(static_cast<size_t>(actor.role)),
                              actor.way.describe(), actor.reopens ? ", and others before" : "");
    }
    throw std::runtime_error(failure_);
  }
}

// Most ways sync and half have O_DIRECT. Drawn evenly, they would leave the page cache idle.
Way Race::choose_way(Actor& actor) const {
  Random& random = actor.random;
  const bool writes = actor.role == Role::kWriter;
  const bool syncs = writes && random.one_in(2);
  const bool has_o_direct = random.one_in(writes ? 3 : 5);
  while (true) {
    const Way way = random.pick(writes ? ways_to_write() : ways_to_read());
    if ((way.sync != Sync::kNone) == syncs && way.has_o_direct == has_o_direct) {
      return writes ? subject_.adapt(way, random) : way;
    }
  }
}

void Race::open(Actor& actor) {
  actor.handle.reset();
  actor.way = choose_way(actor);
  actor.handle = std::make_unique<Handle>(subject_.path(), actor.way, actor.kit);
}

void Race::act(Actor& actor) {
  const bool writes = actor.role == Role::kWriter;
  try {
    while (writes ? writes_left_-- > 0 : writers_left_ > 0) {
      if (actor.reopens && actor.random.one_in(writes ? 4 : 32)) {
        open(actor);
      }
      step(actor);
      // This leaves the processors to the filesystem, and each waking cuts into what it is doing.
      std::this_thread::sleep_for(std::chrono::microseconds(actor.random.below(100)));
    }
  } catch (const std::exception& error) {
    writes_left_ = 0;
    const std::lock_guard lock(mutex_);
    failure_ +=
        fmt::format("{}, {}: {}\n", subject_.path().native(), actor.way.describe(), error.what());
  }
  if (writes) {
    --writers_left_;
  }
}

void Race::step(Actor& actor) {
  Handle& handle = *actor.handle;
  Random& random = actor.random;
  if (actor.role == Role::kWatcher) {
    subject_.check_size(handle, !random.one_in(4));
  } else if (actor.role == Role::kReader) {
    if (random.one_in(256)) {
      handle.evict_pages();
    }
    subject_.check_read(handle, random);
  } else if (has_cuts_ && random.one_in(5)) {
    subject_.cut(handle, random);
  } else {
    subject_.write(handle, random);
  }
}

}  // namespace

std::unique_ptr<Subject> choose_subject(const Path& path, Random& random) {
  const uint64_t key = random.next();
  if (random.one_in(2)) {
    return std::make_unique<LogFile>(path, key, random.length(8 * kMiB));
  }
  return std::make_unique<CellFile>(path, key, round_up(random.length(2 * kMiB), page_bytes()));
}

void race(Subject& subject, Kits& kits, Random& random) {
  subject.create();
  Race(subject, kits, random).run();
  subject.verify(Kept::kAll);
}

}  // namespace dedupfs::coherence
