#pragma once

#include <array>

#include "tests/coherence/subject.h"

namespace dedupfs::coherence {

constexpr size_t kMostWriters = 3;
constexpr size_t kMostReaders = 3;

// One for each writer and reader, and one for the thread that watches the size.
using Kits = std::array<Kit, kMostWriters + kMostReaders + 1>;

// Either kind of file, of a random size.
std::unique_ptr<Subject> choose_subject(const Path& path, Random& random);

// Creates the file, lets a random cast of writers and readers loose on it for a bounded number of
// writes, and verifies it. Throws what went wrong, once every thread has ended by itself.
void race(Subject& subject, Kits& kits, Random& random);

}  // namespace dedupfs::coherence
