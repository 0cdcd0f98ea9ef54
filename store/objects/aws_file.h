#pragma once

#include <map>

#include "store/disk/file.h"

namespace dedupfs::store {

// By their names in lower case.
using AwsSettings = std::map<std::string, std::string>;

enum class AwsFile { kCredentials, kConfig };

// What one of the files in ~/.aws says of a profile, read as the AWS command line reads it. A file
// that is missing says nothing. No message quotes from it.
AwsSettings read_aws_profile(const Path& path, AwsFile kind, const std::string& profile);

}  // namespace dedupfs::store
