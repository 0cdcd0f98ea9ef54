#pragma once

#include <memory>

#include "fs/transfer/tree_sink.h"
#include "store/base/error.h"
#include "store/disk/file.h"
#include "store/remote/options.h"
#include "tools/common/mount_table.h"
#include "tools/control/conversation.h"

namespace dedupfs::tools {

// A command's line to a volume.
class Client {
 public:
  virtual ~Client() = default;

  // Proves, for the next request, that the caller can reach a file in the mount, or change it. A
  // request for the whole volume needs no more than the access that the client was made with.
  virtual void show(const Path& /*path*/, store::Access /*access*/) {}

  // Throws the Error that a reply holds. Long work shows a progress bar with this label.
  Json ask(Json request, const std::string& label = "working");

  // The same for a request that a tree goes with, or comes back from. The tree is made or taken on
  // another thread. If that throws, so do these, once the volume has given up too.
  Json send(Json request, const std::function<void(fs::TreeSink&)>& make_tree);
  Json receive(Json request, fs::TreeSink& sink);

  // Makes the changes that were asked for durable, if that is not done by a daemon.
  virtual void finish() {}

  virtual Path store() const = 0;

 private:
  Conversation begin(Json request, const std::string& label);

  // Adds the pass for what has been shown. The next one starts empty.
  virtual void sign(Json& /*request*/) {}

  // See Conversation::Exchange.
  virtual std::vector<Frame> exchange(std::span<const Frame> frames) = 0;
};

// That exchange, within this process.
std::vector<Frame> exchange_with(Calls& calls, std::span<const Frame> frames);

// A path inside a mount is refused, lest a request for the whole volume seem to be for that path.
std::unique_ptr<Client> connect_to_mount(const Path& mountpoint,
                                         store::Access access = store::Access::kReadOnly);

// The same, or a STORE: through its mount if it has one, and otherwise by opening it.
std::unique_ptr<Client> connect(const Path& path, store::Access access, const Log& log,
                                const store::RemoteOptions& remote = {});

}  // namespace dedupfs::tools
