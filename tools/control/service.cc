#include "tools/control/service.h"

#include <fmt/core.h>

#include "store/statistics.h"

namespace dedupfs::tools {

std::string Service::answer(const fs::fuse::ControlCall& call) {
  try {
    return encode_message(dispatch(call, decode_message(call.request)));
  } catch (const Error& error) {
    return encode_message({{"error", error.what()}, {"errno", error.code()}});
  } catch (const std::exception& error) {
    return encode_message({{"error", error.what()}, {"errno", EINVAL}});
  }
}

Json Service::dispatch(const fs::fuse::ControlCall& /*call*/, const Json& request) {
  const std::string verb = request.at("verb");
  if (verb == "sync") {
    filesystem_.core().committer.sync_all();
    return Json::object();
  }
  if (verb == "statistics") {
    return statistics();
  }
  throw Error(EINVAL, fmt::format("this mount does not know the request '{}'", verb));
}

Json Service::statistics() {
  if (filesystem_.volume().catalog().is_writable()) {
    filesystem_.core().committer.settle();
  }
  const store::Statistics statistics = store::gather_statistics(filesystem_.volume());
  Json reply = {{"catalog_bytes", statistics.catalog_bytes}, {"disk_bytes", statistics.disk_bytes}};
  for (const auto& [name, member] : store::kTotalFields) {
    reply[std::string(name)] = statistics.totals.*member;
  }
  return reply;
}

}  // namespace dedupfs::tools
