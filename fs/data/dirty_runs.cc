#include "fs/data/dirty_runs.h"

#include <algorithm>
#include <cassert>

namespace dedupfs::fs {
namespace {

constexpr uint64_t kRunOverheadBytes = 256;

// Enough to be worth a trip to the worker pool.
constexpr size_t kParcelBytes = 512 * kKiB;

// A run that grows by this much at a time gets a parcel's room at once, and is not copied again.
constexpr size_t kStreamingWriteBytes = 64 * kKiB;

}  // namespace

void DirtyRuns::Run::mark_changed(size_t begin, size_t end) {
  changed_begin = has_changes() ? std::min(changed_begin, begin) : begin;
  changed_end = std::max(changed_end, end);
  is_one_chunk = false;
}

uint64_t DirtyRuns::buffer_bytes() const { return capacity_bytes_ + count() * kRunOverheadBytes; }

std::vector<uint64_t> DirtyRuns::starts() const {
  std::vector<uint64_t> starts;
  starts.reserve(count());
  for (const auto& [start, run] : runs_) {
    starts.push_back(start);
  }
  return starts;
}

std::optional<uint64_t> DirtyRuns::touching(uint64_t begin, uint64_t end) const {
  const auto after = runs_.upper_bound(end);
  if (after == runs_.begin()) {
    return std::nullopt;
  }
  const auto& [start, run] = *std::prev(after);
  return start + run.bytes.size() >= begin ? std::optional(start) : std::nullopt;
}

std::optional<uint64_t> DirtyRuns::write(uint64_t offset, ByteView bytes) {
  const std::optional<uint64_t> existing = touching(offset, offset);
  const uint64_t start = existing.value_or(offset);
  Run run = existing ? extract(start) : Run{};

  const size_t at = offset - start;
  const size_t overwritten = std::min(bytes.size(), run.bytes.size() - at);
  std::copy_n(bytes.begin(), overwritten, run.bytes.begin() + at);
  if (existing && bytes.size() - overwritten >= kStreamingWriteBytes && at < kParcelBytes) {
    run.bytes.reserve(bytes.size() + (bytes.size() < kParcelBytes ? kParcelBytes : at));
  }
  append(run.bytes, bytes.subspan(overwritten));
  run.mark_changed(at, at + bytes.size());

  while (const std::optional<uint64_t> next = touching(offset, offset + bytes.size())) {
    const Run swallowed = extract(*next);
    const size_t covered = start + run.bytes.size() - *next;
    if (covered < swallowed.bytes.size()) {
      append(run.bytes, ByteView(swallowed.bytes).subspan(covered));
      run.mark_changed(at, run.bytes.size());
    }
  }

  const bool ripe = run.bytes.size() >= std::max<size_t>(kParcelBytes, chunker_.params().max_len);
  insert(start, std::move(run));
  return ripe ? std::optional(start) : std::nullopt;
}

void DirtyRuns::resume(uint64_t offset, Bytes stored) {
  insert(offset, {.bytes = std::move(stored)});
}

DirtyRuns::Ranges DirtyRuns::overlay(uint64_t offset, MutableByteView bytes) const {
  Ranges gaps;
  uint64_t position = offset;
  const uint64_t end = offset + bytes.size();
  for (auto entry = runs_.lower_bound(touching(offset, offset).value_or(offset));
       entry != runs_.end() && entry->first < end; ++entry) {
    const auto& [start, run] = *entry;
    const uint64_t from = std::max(start, offset);
    const uint64_t to = std::min(start + run.bytes.size(), end);
    std::copy_n(run.bytes.begin() + (from - start), to - from, bytes.begin() + (from - offset));
    if (position < from) {
      gaps.emplace_back(position, from);
    }
    position = to;
  }
  if (position < end) {
    gaps.emplace_back(position, end);
  }
  return gaps;
}

void DirtyRuns::clear() {
  runs_.clear();
  data_bytes_ = capacity_bytes_ = changed_bytes_ = 0;
}

Parcel DirtyRuns::take(uint64_t start, Tail tail) {
  Run run = extract(start);
  Parcel parcel{
      .offset = start, .bytes = std::move(run.bytes), .changed_bytes = run.changed_length()};
  size_t cut = 0;
  while (const auto length = chunker_.find_cut(ByteView(parcel.bytes).subspan(cut))) {
    parcel.pieces.push_back({cut, *length});
    cut += *length;
  }
  parcel.last_cut = start + cut;

  const size_t tail_length = parcel.bytes.size() - cut;
  Run rest{.changed_begin = std::max(run.changed_begin, cut) - cut,
           .changed_end = std::max(run.changed_end, cut) - cut,
           .is_one_chunk = run.is_one_chunk && cut == 0};
  if (tail == Tail::kFinish) {
    if (tail_length > 0 && !rest.is_one_chunk) {
      parcel.pieces.push_back({cut, tail_length});
    }
    return parcel;
  }
  if (tail == Tail::kSync && rest.has_changes()) {
    const size_t length = rest.changed_length();
    parcel.pieces.push_back({cut + rest.changed_begin, length});
    rest = {.is_one_chunk = length == tail_length};
  }
  parcel.changed_bytes -= rest.changed_length();
  append(rest.bytes, ByteView(parcel.bytes).subspan(cut));
  insert(parcel.last_cut, std::move(rest));
  return parcel;
}

DirtyRuns::Run DirtyRuns::extract(uint64_t start) {
  Run run = std::move(runs_.extract(start).mapped());
  data_bytes_ -= run.bytes.size();
  capacity_bytes_ -= run.bytes.capacity();
  changed_bytes_ -= run.changed_length();
  return run;
}

void DirtyRuns::insert(uint64_t start, Run run) {
  data_bytes_ += run.bytes.size();
  capacity_bytes_ += run.bytes.capacity();
  changed_bytes_ += run.changed_length();
  assert(!runs_.contains(start));
  runs_.emplace(start, std::move(run));
}

}  // namespace dedupfs::fs
