#include "tools/control/tree_stream.h"

#include "tools/control/calls.h"

namespace dedupfs::tools {
namespace {

constexpr PartQueue::Patience kPatience(100);
constexpr size_t kLongestField = kMiB;
constexpr size_t kMostXattrBytes = 64 * kMiB;

enum class Item : uint8_t { kMember, kBytes, kEnd };

// Both ends list the fixed fields of a member through this.
template <typename AnyInode, typename Visit>
void visit_numbers(AnyInode& inode, Visit visit) {
  visit(inode.mode, inode.uid, inode.gid, inode.size_bytes, inode.device, inode.atime.seconds,
        inode.atime.nanoseconds, inode.mtime.seconds, inode.mtime.nanoseconds);
}

class TreeSender : public fs::TreeSink {
 public:
  TreeSender(PartQueue& queue, store::Progress& progress) : queue_(queue), progress_(progress) {}

  void add(const fs::Member& member) override {
    put(Item::kMember);
    for (const std::string* text : {&member.path, &member.linked_path, &member.inode.target}) {
      put_field(*text);
    }
    visit_numbers(member.inode, [this](auto... numbers) { put(numbers...); });
    put(uint64_t{member.xattrs.size()});
    for (const auto& [name, value] : member.xattrs) {
      put_field(name);
      put_field(as_text(value));
    }
    put(uint64_t{member.data.size()});
    for (const fs::Member::Range& range : member.data) {
      put(range.offset, range.length);
    }
  }

  void write(uint64_t offset, ByteView bytes) override {
    for (size_t done = 0; done < bytes.size(); done += kLongestField) {
      put(Item::kBytes, uint64_t{offset + done});
      put_field(as_text(bytes).substr(done, kLongestField));
    }
  }

  void require_listening() override { refuse_if(queue_.is_closed(), EPIPE); }

  void flush() {
    while (!queue_.push(part_, kPatience)) {
      progress_.advance(0);
    }
  }

  void finish() {
    put(Item::kEnd);
    flush();
    queue_.close();
  }

 private:
  template <typename... Numbers>
  void put(Numbers... numbers) {
    (put_bytes({reinterpret_cast<const char*>(&numbers), sizeof numbers}), ...);
  }

  void put_field(std::string_view bytes) {
    put(uint64_t{bytes.size()});
    put_bytes(bytes);
  }

  void put_bytes(std::string_view bytes) {
    while (!bytes.empty()) {
      if (part_.size() == Frame::kMaxPartBytes) {
        flush();
      }
      const std::string_view fitting = bytes.substr(0, Frame::kMaxPartBytes - part_.size());
      part_.reserve(Frame::kMaxPartBytes);
      part_ += fitting;
      bytes.remove_prefix(fitting.size());
    }
  }

  PartQueue& queue_;
  store::Progress& progress_;
  std::string part_;
};

class TreeReceiver {
 public:
  TreeReceiver(PartQueue& queue, store::Progress& progress) : queue_(queue), progress_(progress) {}

  void pass_on(fs::TreeSink& sink) {
    std::string bytes;
    for (Item item = take<Item>(); item != Item::kEnd; item = take<Item>()) {
      if (item == Item::kMember) {
        sink.add(take_member());
      } else {
        require(item == Item::kBytes);
        const auto offset = take<uint64_t>();
        take_field(bytes);
        sink.write(offset, as_bytes(bytes));
      }
    }
  }

 private:
  static void require(bool condition) {
    refuse_if(!condition, EINVAL, "a member of the tree is malformed, or far too large");
  }

  fs::Member take_member() {
    fs::Member member;
    for (std::string* text : {&member.path, &member.linked_path, &member.inode.target}) {
      take_field(*text);
    }
    visit_numbers(member.inode, [this](auto&... numbers) { (take_into(numbers), ...); });
    require(std::max(member.inode.atime.nanoseconds, member.inode.mtime.nanoseconds) <
            1'000'000'000);
    size_t xattr_bytes = 0;
    for (auto count = take<uint64_t>(); count > 0; --count) {
      std::string name;
      std::string value;
      take_field(name);
      take_field(value);
      xattr_bytes += name.size() + value.size();
      require(xattr_bytes <= kMostXattrBytes && name.find('\0') == std::string::npos);
      member.xattrs[name].assign(value.begin(), value.end());
    }
    for (auto count = take<uint64_t>(); count > 0; --count) {
      member.data.push_back({take<uint64_t>(), take<uint64_t>()});
    }
    return member;
  }

  template <typename Number>
  Number take() {
    Number number{};
    take_into(number);
    return number;
  }

  template <typename Number>
  void take_into(Number& number) {
    take_bytes({reinterpret_cast<char*>(&number), sizeof number});
  }

  void take_field(std::string& bytes) {
    const auto length = take<uint64_t>();
    require(length <= kLongestField);
    bytes.resize(length);
    take_bytes(bytes);
  }

  void take_bytes(std::span<char> room) {
    while (!room.empty()) {
      while (taken_ == part_.size()) {
        progress_.advance(0);
        refuse_if(queue_.is_drained(), EPIPE, "the other end has stopped");
        part_ = queue_.pop(kPatience).value_or("");
        taken_ = 0;
      }
      const size_t length = part_.copy(room.data(), room.size(), taken_);
      taken_ += length;
      room = room.subspan(length);
    }
  }

  PartQueue& queue_;
  store::Progress& progress_;
  std::string part_;
  size_t taken_ = 0;
};

}  // namespace

void send_tree(PartQueue& queue, store::Progress& progress,
               const std::function<void(fs::TreeSink&)>& send) {
  TreeSender sender(queue, progress);
  try {
    send(sender);
  } catch (const Error& error) {
    // What came before the failure is good.
    if (error.code() != ECANCELED) {
      runs_without(EPIPE, [&] { sender.flush(); });
    }
    throw;
  }
  sender.finish();
}

void receive_tree(PartQueue& queue, store::Progress& progress, fs::TreeSink& sink) {
  TreeReceiver(queue, progress).pass_on(sink);
}

}  // namespace dedupfs::tools
