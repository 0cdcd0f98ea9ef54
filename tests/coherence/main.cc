// Races writers and readers of every kind, and holds each read against what may be seen.
// tests/mounted/test_coherence_load.py drives it. It must also pass in a directory on ext4.

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/statfs.h>

#include <algorithm>
#include <future>
#include <iostream>
#include <limits>
#include <set>

#include "tests/coherence/cell_file.h"
#include "tests/coherence/log_file.h"
#include "tests/coherence/race.h"

namespace dedupfs::coherence {
namespace {

constexpr const char* kUsage = R"(usage: coherence-load COMMAND

  race DIRECTORY SEED FILES    race on that many new files, two at a time
  crash DIRECTORY SEED FILES   the same, until the filesystem is cut off, which it must be
  sync DIRECTORY SEED METHOD   write by that method in each open mode, and keep the files open
  methods                      list the synchronous methods

The first three print "started", then "paused" when their work is done. The directory may then be
mounted again. At the end of standard input they verify every file. A seed fixes the files and the
ways in which they are opened, but not how the threads interleave.
)";

void pause_until_input_ends() {
  std::cout << "paused" << std::endl;
  std::cin.ignore(std::numeric_limits<std::streamsize>::max());
}

void verify_all(const Subjects& subjects, Kept kept) {
  for (const auto& subject : subjects) {
    subject->verify(kept);
  }
}

bool is_cut_off(const Path& directory) {
  struct statfs status = {};
  return statfs(directory.c_str(), &status) != 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

// A dying mount fails in many shapes, such as a short read or SIGBUS. So a failure is excused by
// the state of the mount, and not by its kind.
Subjects race_in_turn(const Path& directory, uint64_t seed, uint64_t files, bool expects_crash) {
  Random random(seed);
  Kits kits;
  Subjects subjects;
  try {
    while (subjects.size() < files) {
      const Path path = directory / fmt::format("{:x}-{}", seed, subjects.size());
      race(*subjects.emplace_back(choose_subject(path, random)), kits, random);
    }
  } catch (const std::exception&) {
    if (expects_crash && is_cut_off(directory)) {
      return subjects;
    }
    throw;
  }
  if (expects_crash) {
    throw std::runtime_error("the work ran out before the filesystem was cut off");
  }
  return subjects;
}

void run_races(const Path& directory, Random& random, uint64_t files, bool expects_crash) {
  auto other_half = std::async(std::launch::async, race_in_turn, directory, random.next(),
                               files / 2, expects_crash);
  const Subjects ours = race_in_turn(directory, random.next(), files - files / 2, expects_crash);
  const Subjects others = other_half.get();
  pause_until_input_ends();
  verify_all(ours, expects_crash ? Kept::kSynced : Kept::kAll);
  verify_all(others, expects_crash ? Kept::kSynced : Kept::kAll);
}

// Each write has a file to itself that stays open, so that no later sync or close saves it.
void run_syncs(const Path& directory, Random& random, const std::string& method) {
  Kit kit;
  Subjects subjects;
  std::vector<std::unique_ptr<Handle>> handles;
  const auto write_once = [&](std::unique_ptr<Subject> subject, const Way& way, bool has_reader) {
    subject->create();
    if (has_reader) {
      handles.push_back(std::make_unique<Handle>(subject->path(), Way{.access = O_RDONLY}, kit));
    }
    handles.push_back(std::make_unique<Handle>(subject->path(), subject->adapt(way, random), kit));
    subject->write(*handles.back(), random);
    subjects.push_back(std::move(subject));
  };

  std::vector<Way> ways = ways_to_write();
  std::erase_if(ways, [&](const Way& way) { return way.method() != method; });
  if (ways.empty()) {
    throw std::runtime_error("there is no method " + method);
  }
  std::shuffle(ways.begin(), ways.end(), random.engine());
  for (const Way& way : ways) {
    for (const bool has_reader : {false, true}) {
      const std::string stem = directory / (way.describe() + (has_reader ? " after a reader" : ""));
      write_once(std::make_unique<LogFile>(stem + ", log", random.next(), 100), way, has_reader);
      write_once(std::make_unique<CellFile>(stem + ", cells", random.next(), 128 * kKiB), way,
                 has_reader);
    }
  }
  pause_until_input_ends();
  verify_all(subjects, Kept::kSynced);
}

void list_methods() {
  std::set<std::string> methods;
  for (const Way& way : ways_to_write()) {
    if (way.sync != Sync::kNone && methods.insert(way.method()).second) {
      std::cout << way.method() << '\n';
    }
  }
}

int run(const std::vector<std::string>& words) {
  if (words.size() == 1 && words[0] == "methods") {
    list_methods();
    return 0;
  }
  if (words.size() != 4 || (words[0] != "race" && words[0] != "crash" && words[0] != "sync")) {
    std::cerr << kUsage;
    return 2;
  }
  Random random(std::stoull(words[2]));
  std::cout << "started" << std::endl;
  if (words[0] == "sync") {
    run_syncs(words[1], random, words[3]);
  } else {
    run_races(words[1], random, std::stoull(words[3]), words[0] == "crash");
  }
  return 0;
}

}  // namespace
}  // namespace dedupfs::coherence

int main(int argc, char** argv) {
  try {
    return dedupfs::coherence::run({argv + 1, argv + argc});
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
