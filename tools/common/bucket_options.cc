#include "tools/common/bucket_options.h"

#include <fmt/core.h>

#include <algorithm>

namespace dedupfs::tools {

std::vector<CLI::Option*> add_passphrase_options(CLI::App& app, PassphraseSource& source,
                                                 const std::string& description,
                                                 const std::string& prefix) {
  CLI::Option* file =
      app.add_option(fmt::format("--{}passphrase-file", prefix), source.file, description)
          ->type_name("FILE");
  return {file, app.add_option(fmt::format("--{}passphrase-command", prefix), source.command,
                               "The same, as what a shell command prints")
                    ->type_name("COMMAND")
                    ->excludes(file)};
}

std::vector<CLI::Option*> add_bucket_options(CLI::App& app, VolumeSettings& settings) {
  std::vector<CLI::Option*> options;
  for (const BucketSetting& setting : bucket_settings()) {
    std::string flag = fmt::format("--{}", setting.key);
    std::replace(flag.begin(), flag.end(), '_', '-');
    const auto take = [&settings, &setting](const std::string& value) {
      note_setting(setting.key, value, settings);
    };
    options.push_back(app.add_option_function<std::string>(flag, take, setting.description)
                          ->type_name(setting.type));
  }
  return options;
}

store::RemoteOptions remote_options(store::AskPassphrase passphrase, VolumeSettings given) {
  return {.passphrase = std::move(passphrase),
          .adjust = [given = std::move(given)](store::BucketSettings& settings) {
            apply_settings(given, settings);
          }};
}

}  // namespace dedupfs::tools
