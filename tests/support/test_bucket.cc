#include "tests/support/test_bucket.h"

#include <future>

#include "tests/support/files.h"

namespace dedupfs::test {

class TestBucket::Line : public store::Bucket {
 public:
  Line(TestBucket& bucket, Hook hook) : bucket_(bucket), hook_(std::move(hook)) {}

  void put(const std::string& name, ByteView content) override {
    send(Request::kPut, name,
         [name, bytes = Bytes(content.begin(), content.end())](Objects& objects) {
           objects[name] = bytes;
         });
  }

  void remove(const std::string& name) override {
    send(Request::kRemove, name, [name](Objects& objects) { objects.erase(name); });
  }

  std::optional<Bytes> get(const std::string& name, uint64_t offset, size_t length) override {
    if (send(Request::kGet, name, [](Objects&) {}) == Fate::kWithheld) {
      return std::nullopt;
    }
    const std::lock_guard lock(bucket_.mutex_);
    const auto found = bucket_.objects_.find(name);
    if (found == bucket_.objects_.end()) {
      return std::nullopt;
    }
    const Bytes& bytes = found->second;
    return Bytes(bytes.begin() + std::min<uint64_t>(bytes.size(), offset),
                 bytes.begin() + std::min<uint64_t>(bytes.size(), offset + length));
  }

  void list(const std::string& prefix, const std::string& after, const Visit& visit) override {
    send(Request::kList, prefix, [](Objects&) {});
    std::map<std::string, uint64_t> sizes;
    bucket_.change([&](const Objects& objects) {
      for (const auto& [name, bytes] : objects) {
        sizes[name] = bytes.size();
      }
    });
    for (const auto& [name, size_bytes] : sizes) {
      if (name.starts_with(prefix) && name > after) {
        visit({name, size_bytes});
      }
    }
  }

 private:
  Fate send(Request request, const std::string& name, const std::function<void(Objects&)>& effect) {
    // A hook may play another machine, which holds none of this thread's locks.
    const Fate fate =
        hook_ ? std::async(std::launch::async, hook_, request, name).get() : Fate::kServed;
    if (fate == Fate::kRefused) {
      throw Error(EREMOTEIO, "the test refuses this request");
    }
    if (fate == Fate::kArchived) {
      throw Withheld("the test has archived this object");
    }
    if (fate == Fate::kOverQuota) {
      throw store::OverQuota("the test has set a quota");
    }
    if (fate == Fate::kDelayed) {
      bucket_.change([&](Objects&) { bucket_.delayed_.push_back(effect); });
    } else if (fate != Fate::kLost) {
      bucket_.change(effect);
    }
    if (fate != Fate::kServed && fate != Fate::kWithheld) {
      throw store::Outage("the test has cut the line");
    }
    return fate;
  }

  TestBucket& bucket_;
  const Hook hook_;
};

store::RemoteOptions TestBucket::options(Hook hook, const std::string& passphrase) {
  return {.passphrase = [passphrase] { return passphrase; },
          .connect = [this, hook = std::move(hook)](
                         const store::Location&) { return std::make_unique<Line>(*this, hook); }};
}

TestBucket::Objects TestBucket::objects() {
  const std::lock_guard lock(mutex_);
  return objects_;
}

std::vector<std::string> TestBucket::names(std::string_view prefix) {
  std::vector<std::string> names;
  Line(*this, nullptr).list(std::string(prefix), "", [&](const store::Listed& object) {
    names.push_back(object.name);
  });
  return names;
}

uint64_t TestBucket::bytes_in(std::string_view prefix) {
  uint64_t bytes = 0;
  for (const auto& [name, content] : objects()) {
    bytes += name.starts_with(prefix) ? content.size() : 0;
  }
  return bytes;
}

void TestBucket::change(const std::function<void(Objects&)>& change) {
  const std::lock_guard lock(mutex_);
  change(objects_);
}

void TestBucket::save_to(const Path& directory) {
  for (const auto& [name, bytes] : objects()) {
    create_directories((directory / name).parent_path());
    save(directory / name, bytes);
  }
}

void TestBucket::load_from(const Path& directory) {
  Objects loaded;
  for (const auto& [path, bytes] :
       exists(directory) ? load_tree(directory) : std::map<Path, Bytes>()) {
    loaded[path.lexically_relative(directory)] = bytes;
  }
  change([&](Objects& objects) { objects = loaded; });
}

void TestBucket::deliver_delayed() {
  const std::lock_guard lock(mutex_);
  for (const auto& effect : std::exchange(delayed_, {})) {
    effect(objects_);
  }
}

}  // namespace dedupfs::test
