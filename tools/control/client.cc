#include "tools/control/client.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/xattr.h>

#include "tools/common/mount_health.h"
#include "tools/control/messenger.h"
#include "tools/control/service.h"
#include "tools/control/tree_stream.h"

namespace dedupfs::tools {
namespace {

class MountClient : public Client {
 public:
  enum class Named { kByMount, kByStore };

  MountClient(Mount mount, store::Access access, Named named)
      : mount_(std::move(mount)), access_(access), named_(named) {
    require_answer(mount_);
    const store::Descriptor directory(
        ::open(mount_.mountpoint.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    throw_errno_if(!directory, "open", mount_.mountpoint.native());
    messenger_.emplace(directory.get());
  }

  Path store() const override { return mount_.store; }

  // These calls always fail. If one does not even reach the daemon, that will say what it lacks.
  void show(const Path& path, store::Access access) override {
    const std::string name = std::string(fs::fuse::kPassAttribute) + token_;
    ::lgetxattr(path.c_str(), name.c_str(), nullptr, 0);
    if (access == store::Access::kReadWrite) {
      ::lsetxattr(path.c_str(), name.c_str(), "", 0, 0);
    }
  }

 private:
  static std::string new_token() { return store::random_hex(16); }

  void sign(Json& request) override {
    show(mount_.mountpoint, access_);
    request["pass"] = std::exchange(token_, new_token());
    request.emplace("by_store", named_ == Named::kByStore);
  }

  std::vector<Frame> exchange(std::span<const Frame> frames) override {
    messenger_->send(frames);
    while (!messenger_->answers_within(std::chrono::seconds(1))) {
      require_answer(mount_);
    }
    if (std::optional<std::vector<Frame>> answers = messenger_->receive()) {
      return *std::move(answers);
    }
    if (errno == EPERM) {
      throw Error(EPERM, fmt::format("only root and the owner of the volume on {} may do this",
                                     mount_.mountpoint.native()));
    }
    throw_errno("talk to the mount on", mount_.mountpoint.native());
  }

  const Mount mount_;
  const store::Access access_;
  const Named named_;
  std::string token_ = new_token();
  std::optional<Messenger> messenger_;
};

class StoreClient : public Client {
 public:
  StoreClient(Path store, store::Access access, const Log& log, const store::RemoteOptions& remote)
      : store_(std::move(store)),
        filesystem_(store_, {.volume = {.access = access, .log = log, .remote = remote},
                             .atime_rule = fs::AtimeRule::kNever,
                             .has_upkeep = false}) {}

  Path store() const override { return resolve(store_); }
  void finish() override { filesystem_.close(); }

 private:
  std::vector<Frame> exchange(std::span<const Frame> frames) override {
    return exchange_with(service_.calls(), frames);
  }

  const Path store_;
  fs::Filesystem filesystem_;
  Service service_{filesystem_};
};

}  // namespace

Conversation Client::begin(Json request, const std::string& label) {
  sign(request);
  return {std::bind_front(&Client::exchange, this), request, label};
}

Json Client::ask(Json request, const std::string& label) {
  return begin(std::move(request), label).reply();
}

Json Client::send(Json request, const std::function<void(fs::TreeSink&)>& make_tree) {
  store::Progress unwatched;
  return begin(std::move(request), "importing").reply_after_sending([&](PartQueue& queue) {
    send_tree(queue, unwatched, make_tree);
  });
}

Json Client::receive(Json request, fs::TreeSink& sink) {
  store::Progress unwatched;
  return begin(std::move(request), "exporting").reply_after_receiving([&](PartQueue& queue) {
    receive_tree(queue, unwatched, sink);
  });
}

std::vector<Frame> exchange_with(Calls& calls, std::span<const Frame> frames) {
  std::vector<Frame> answers;
  do {
    answers.push_back(Frame::decode(calls.exchange({frames[answers.size()].encode()})));
  } while (answers.size() < frames.size() && answers.back().header.kind == Frame::Kind::kStream);
  return answers;
}

std::unique_ptr<Client> connect_to_mount(const Path& mountpoint, store::Access access) {
  approach(mountpoint);
  return std::make_unique<MountClient>(mount_on(mountpoint), access, MountClient::Named::kByMount);
}

std::unique_ptr<Client> connect(const Path& path, store::Access access, const Log& log,
                                const store::RemoteOptions& remote) {
  approach(path);
  const Path resolved = resolve(path);
  if (const std::optional<Mount> mount = live_mount_of(resolved)) {
    return std::make_unique<MountClient>(*mount, access, MountClient::Named::kByStore);
  }
  // A STORE may be kept on a mount of another volume.
  if (std::error_code unreadable;
      mount_holding(resolved) &&
      (names_a_volume(resolved) || !exists(store::Layout{resolved}.format(), unreadable))) {
    return connect_to_mount(path, access);
  }
  return std::make_unique<StoreClient>(path, access, log, remote);
}

}  // namespace dedupfs::tools
