#include "tools/control/client.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>

#include "tools/common/errand.h"
#include "tools/common/mount_health.h"
#include "tools/common/terminal.h"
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
    messenger_.emplace([&directory](int socket) {
      // The daemon may follow it there, if it has no other way into the mount.
      [[maybe_unused]] const int outcome = ::fchdir(directory.get());
      for (Letter letter; ::read(socket, &letter, sizeof letter) > 0;) {
        letter.error =
            ::ioctl(directory.get(), fs::fuse::kControlIoctl, &letter.message) == 0 ? 0 : errno;
        [[maybe_unused]] const ssize_t ignored = ::write(socket, &letter, sizeof letter);
      }
    });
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
  struct Letter {
    int error = 0;
    fs::fuse::ControlMessage message{};
  };

  static std::string new_token() { return store::random_hex(16); }

  void sign(Json& request) override {
    show(mount_.mountpoint, access_);
    request["pass"] = std::exchange(token_, new_token());
    request.emplace("by_store", named_ == Named::kByStore);
  }

  std::string exchange(const std::string& frame) override {
    Letter letter{.message = {.length = static_cast<uint32_t>(frame.size())}};
    fs::fuse::ControlMessage& message = letter.message;
    frame.copy(message.text.data(), message.text.size());
    const MutableByteView bytes(reinterpret_cast<uint8_t*>(&letter), sizeof letter);
    messenger_->send(bytes);
    while (!messenger_->answers_within(std::chrono::seconds(1))) {
      require_answer(mount_);
    }
    errno = messenger_->receive(bytes) == 0 ? EPIPE : letter.error;
    if (errno == 0) {
      return {message.text.data(), std::min<size_t>(message.length, message.text.size())};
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
  std::optional<Errand> messenger_;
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
  std::string exchange(const std::string& frame) override {
    return service_.calls().exchange({frame});
  }

  const Path store_;
  fs::Filesystem filesystem_;
  Service service_{filesystem_};
};

}  // namespace

// The frames of one request.
class Client::Conversation {
 public:
  Conversation(Client& client, Json request, const std::string& label)
      : client_(client), progress_(label) {
    client.sign(request);
    const std::string text = encode_message(std::move(request));
    for (size_t sent = 0; sent < text.size(); sent += Frame::kMaxPartBytes) {
      step(Frame::Kind::kMessage, text.substr(sent, Frame::kMaxPartBytes),
           sent + Frame::kMaxPartBytes < text.size());
    }
  }

  // Runs `work` on one end of a queue, and `carry` on the other until either side has ended.
  Json with_stream(const std::function<void(PartQueue&)>& work,
                   void (Conversation::*carry)(PartQueue&)) {
    PartQueue queue;
    std::exception_ptr failure;
    std::jthread worker([&] {
      try {
        work(queue);
      } catch (...) {
        failure = std::current_exception();
      }
      queue.close();
    });
    try {
      (this->*carry)(queue);
    } catch (...) {
      queue.close();
      throw;
    }
    const bool has_volume_ended = is_replying();
    queue.close();
    worker.join();
    if (failure && !(has_volume_ended && finish().contains("error"))) {
      finish(Frame::Kind::kGivenUp);
      std::rethrow_exception(failure);
    }
    return reply();
  }

  // A frame goes out even if there is nothing to send, to say that we are still here.
  void carry_to_volume(PartQueue& queue) {
    while (!is_replying() && !queue.is_drained()) {
      const std::string part = queue.pop(kPatience).value_or("");
      do {
        step(Frame::Kind::kStream, part);
      } while (last_.header.kind == Frame::Kind::kNoRoom);
    }
  }

  void carry_from_volume(PartQueue& queue) {
    for (; !is_replying(); step(Frame::Kind::kMessage)) {
      for (std::string part = std::move(last_.part); !part.empty();) {
        if (queue.is_closed()) {
          return;
        }
        if (runs_without(EPIPE, [&] { queue.push(part, kPatience); }) && !part.empty()) {
          step(Frame::Kind::kNoRoom);
        }
      }
    }
  }

  Json reply() {
    Json reply = finish();
    if (reply.contains("error")) {
      throw Error(reply.at("errno"), reply.at("error"));
    }
    return reply;
  }

 private:
  static constexpr PartQueue::Patience kPatience{100};

  bool is_replying() const { return !received_.empty() || last_.header.has_more == 0; }

  void step(Frame::Kind kind, std::string part = "", bool has_more = false) {
    last_ = Frame::decode(
        client_.exchange(Frame{{last_.header.call, has_more, kind}, std::move(part)}.encode()));
    if (last_.header.kind == Frame::Kind::kMessage) {
      received_ += last_.part;
    }
    progress_.show(last_.header.done_bytes, last_.header.total_bytes);
  }

  Json finish(Frame::Kind kind = Frame::Kind::kMessage) {
    while (last_.header.has_more != 0) {
      step(kind);
    }
    return decode_message(received_);
  }

  Client& client_;
  ProgressBar progress_;
  Frame last_;
  std::string received_;
};

Json Client::ask(Json request, const std::string& label) {
  return Conversation(*this, std::move(request), label).reply();
}

Json Client::send(Json request, const std::function<void(fs::TreeSink&)>& make_tree) {
  store::Progress unwatched;
  return Conversation(*this, std::move(request), "importing")
      .with_stream([&](PartQueue& queue) { send_tree(queue, unwatched, make_tree); },
                   &Conversation::carry_to_volume);
}

Json Client::receive(Json request, fs::TreeSink& sink) {
  store::Progress unwatched;
  return Conversation(*this, std::move(request), "exporting")
      .with_stream([&](PartQueue& queue) { receive_tree(queue, unwatched, sink); },
                   &Conversation::carry_from_volume);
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
