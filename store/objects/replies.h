#pragma once

#include <optional>
#include <string>
#include <vector>

#include "store/objects/bucket.h"

// The XML that an S3 server answers with.
namespace dedupfs::store {

struct ListingPage {
  std::vector<Listed> objects;  // there may be none, and more pages all the same
  std::string next_token;       // empty on the last page
};

// None unless it is a whole page.
std::optional<ListingPage> parse_listing(ByteView body);

struct ErrorBody {
  std::string code;
  std::string message;
  std::string region;  // that the request should have been signed for
};

// What the body does not say is empty.
ErrorBody parse_error(ByteView body);

}  // namespace dedupfs::store
