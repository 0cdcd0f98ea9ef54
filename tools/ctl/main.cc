#include "tools/common/command.h"
#include "tools/control/unmounting.h"
#include "tools/ctl/verbs.h"

namespace {

using namespace dedupfs;
using namespace dedupfs::tools;

// The verbs' arguments, and what the chosen verb does with them.
class Verbs {
 public:
  explicit Verbs(Command& command) : log_(command.log()) {
    CLI::App& app = command.options();
    app.require_subcommand(1);
    add(app, "unmount", "Unmount, and return once everything is durable",
        [this] { unmount_durably(mount_on(path_), Unmounting::kUnlessBusy, log_); });
    CLI::App& gc = add(
        app, "gc", "Give back the space of what was deleted, on a mount or an unmounted STORE",
        [this] { collect_garbage(path_, dry_run_, passphrase_, log_); }, "PATH");
    gc.add_flag("--dry-run", dry_run_, "Only say what would be freed");
    add_passphrase_options(gc, passphrase_, "For an unmounted, encrypted volume");
    CLI::App& verify =
        add(app, "scrub", "Verify and heal everything, or resume that; exit 4 if damage is left",
            [this] {
              if (shows_status_) {
                show_scrub_status(path_, as_json_, log_);
              } else {
                status_ = scrub(path_, fraction_, as_json_, log_) ? 0 : 4;
              }
            });
    verify.add_flag("--json", as_json_, "Print one JSON object");
    verify
        .add_option_function<std::string>(
            "--fraction", [this](const std::string& text) { fraction_ = text; },
            "Verify only the next part in turn, such as 5%")
        ->type_name("PERCENT")
        ->excludes(
            verify.add_flag("--status", shows_status_, "Show the running scrub, and the last"));
    add(app, "checkpoint",
        "Make everything durable, copy the catalog, and bring a bucket up to date",
        [this] { checkpoint(path_); });
    add(
        app, "clone", "Copy a file or a tree, live or from a snapshot, moving no data",
        [this] { clone(path_, second_operand_); }, "SOURCE")
        .add_option("DEST", second_operand_, "The copy's path, which must be free")
        ->required();
    add_snapshot_verbs(*app.add_subcommand("snapshot", "Read-only pictures of the whole volume"));
    add_setting_verbs(app);
    add_bucket_verbs(app);
  }

  int run() {
    chosen_();
    return status_;
  }

 private:
  CLI::App& add(CLI::App& parent, const std::string& name, const std::string& description,
                const std::function<void()>& action, const std::string& operand = "MOUNTPOINT") {
    CLI::App& verb = *parent.add_subcommand(name, description);
    verb.add_option(operand, path_)->required();
    verb.callback([this, action] { chosen_ = action; });
    return verb;
  }

  void add_setting_verbs(CLI::App& app) {
    add(
        app, "get", "Show the settings of a mount or an unmounted STORE",
        [this] { get_settings(path_, as_json_, log_); }, "PATH")
        .add_flag("--json", as_json_, "Print one JSON object");
    CLI::App& set = add(
        app, "set", "Change settings of a mount or an unmounted STORE",
        [this] { set_settings(path_, assignments_, passphrase_, log_); }, "PATH");
    set.add_option("SETTING", assignments_, "KEY=VALUE, with a key that get shows")->required();
    add_passphrase_options(set, passphrase_, "For an unmounted, encrypted volume");
    add(
        app, "upgrade", "Turn on the features that a new volume would have",
        [this] { upgrade(path_, dry_run_, log_); }, "STORE")
        .add_flag("--dry-run", dry_run_, "Only say what would be turned on");
  }

  void add_bucket_verbs(CLI::App& app) {
    CLI::App& verb = add(
        app, "attach", "Bring up a volume from its bucket, in a missing or empty STORE",
        [this] {
          attach_.url = path_;
          attach(attach_, log_);
        },
        "URL");
    verb.add_option("STORE", attach_.store)->required();
    verb.add_option("--endpoint", attach_.endpoint, "The S3 server")->type_name("URL")->required();
    add_passphrase_options(verb, attach_.passphrase, "Else it is asked for");
    add_bucket_options(verb, attach_.settings);
    auto* force =
        verb.add_flag("--force", attach_.force, "Take the volume from a STORE that still owns it");
    verb.add_flag("--read-only", attach_.read_only, "Only read it, while its owner goes on")
        ->excludes(force);
    verb.add_flag("--salvage", attach_.salvage,
                  "Go back to an older copy if the newest is damaged");

    CLI::App& change = add(
        app, "passphrase", "Change the passphrase of an unmounted volume",
        [this] { change_passphrase(path_, passphrase_, new_passphrase_, log_); }, "STORE");
    add_passphrase_options(change, passphrase_, "The present one");
    add_passphrase_options(change, new_passphrase_, "The new one", "new-");

    CLI::App& go_on = add(
        app, "resync", "Go on from an unmounted STORE whose bucket has lost its latest state",
        [this] { resync(path_, force_, passphrase_, log_); }, "STORE");
    add_passphrase_options(go_on, passphrase_, "Else it is asked for");
    go_on.add_flag("--force", force_, "Go on even if some data is lost");
  }

  void add_snapshot_verbs(CLI::App& app) {
    app.require_subcommand(1);
    add(app, "create", "Take a snapshot, and print its name",
        [this] { create_snapshot(path_, name_); })
        .add_option_function<std::string>(
            "NAME", [this](const std::string& name) { name_ = name; },
            "By default, the time in UTC");
    add(app, "list", "Show when each was taken, and what deleting it would free", [this] {
      list_snapshots(path_, as_json_);
    }).add_flag("--json", as_json_, "Print one JSON object");
    add(app, "delete", "Delete a snapshot", [this] { delete_snapshot(path_, second_operand_); })
        .add_option("NAME", second_operand_)
        ->required();
    CLI::App& prune = add(app, "prune", "Delete the snapshots that no rule keeps",
                          [this] { prune_snapshots(path_, retention_, dry_run_); });
    add_count(prune, "--keep-last", retention_.last, "Keep the N newest");
    add_count(prune, "--keep-daily", retention_.daily, "Keep the newest of each of N days");
    add_count(prune, "--keep-weekly", retention_.weekly, "Keep the newest of each of N weeks");
    prune.add_flag("--dry-run", dry_run_, "Only say what would be deleted");
  }

  const Log log_;
  std::function<void()> chosen_;
  int status_ = 0;

  std::string path_;
  std::string second_operand_;
  std::vector<std::string> assignments_;
  std::optional<std::string> name_;
  std::optional<std::string> fraction_;
  PassphraseSource passphrase_;
  PassphraseSource new_passphrase_;
  AttachRequest attach_;
  Retention retention_;
  bool dry_run_ = false;
  bool shows_status_ = false;
  bool force_ = false;
  bool as_json_ = false;
};

}  // namespace

// NOLINTNEXTLINE(bugprone-exception-escape): only options that are declared wrongly throw here
int main(int argc, char** argv) {
  Command command("dedupfs-ctl",
                  "Manages a dedupfs volume. It is for root and the volume's owner.");
  Verbs verbs(command);
  return command.run(argc, argv, [&] { return verbs.run(); });
}
