#pragma once

#include "fs/transfer/tree_sink.h"
#include "store/base/progress.h"
#include "tools/control/part_queue.h"

// A tree as a stream, between a command and a volume. It is private to one release. While an end
// waits for the other, it keeps calling `progress`, which may end that.
namespace dedupfs::tools {

// Sends the tree that `send` gives, and then closes the queue.
void send_tree(PartQueue& queue, store::Progress& progress,
               const std::function<void(fs::TreeSink&)>& send);

// Throws EPIPE if the queue is closed before the tree is whole, and EINVAL if it is malformed.
void receive_tree(PartQueue& queue, store::Progress& progress, fs::TreeSink& sink);

}  // namespace dedupfs::tools
