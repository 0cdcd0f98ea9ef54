#include "tools/common/command.h"
#include "tools/common/sizes.h"
#include "tools/common/times.h"
#include "tools/control/unmounting.h"
#include "tools/ctl/verbs.h"

namespace {

using namespace dedupfs;
using namespace dedupfs::tools;

constexpr int kSourceHasChanged = 3;
constexpr int kDamageIsLeft = 4;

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
    add_scrub_verb(app);
    add(app, "checkpoint",
        "Make everything durable, copy the catalog, and bring a bucket up to date",
        [this] { checkpoint(path_); });
    add(
        app, "clone", "Copy a file or a tree, live or from a snapshot, moving no data",
        [this] { clone(path_, second_operand_); }, "SOURCE")
        .add_option("DEST", second_operand_, "The copy's path, which must be free")
        ->required();
    add_transfer_verbs(app);
    add_snapshot_verbs(*app.add_subcommand("snapshot", "Read-only pictures of the whole volume"));
    add_setting_verbs(app);
    add_mirror_verb(app);
    add_attach_verb(app);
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

  void add_transfer_verbs(CLI::App& app) {
    CLI::App& in = add(
        app, "import", "Store a directory, a tar file or - as a new directory in a mount",
        [this] {
          status_ =
              import_tree(path_, second_operand_, numeric_owners_, log_) ? 0 : kSourceHasChanged;
        },
        "SOURCE");
    in.add_option("DEST", second_operand_, "Its path, which must be free")->required();
    in.add_flag("--numeric-owner", numeric_owners_, "Go by an archive's ids, and not by its names");
    add(
        app, "export", "Write a tar of a path in a mount or a snapshot to standard output",
        [this] { export_tree(path_, numeric_owners_, log_); }, "PATH")
        .add_flag("--numeric-owner", numeric_owners_, "Leave out the names of users and groups");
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

  // Returns the options that are of use only with a DEST.
  static std::vector<CLI::Option*> add_dest_options(CLI::App& verb, DestRequest& dest) {
    std::vector<CLI::Option*> options =
        add_passphrase_options(verb, dest.passphrase, "Else it is asked for");
    options.push_back(
        verb.add_option("--endpoint", dest.endpoint, "The S3 server, for s3://")->type_name("URL"));
    std::ranges::copy(add_bucket_options(verb, dest.settings), std::back_inserter(options));
    return options;
  }

  void add_scrub_verb(CLI::App& app) {
    CLI::App& verb = add(
        app, "scrub", "Verify and heal everything, or resume that; exit 4 if damage is left",
        [this] {
          if (shows_status_) {
            show_scrub_status(path_, as_json_, log_);
            return;
          }
          const FetchLost fetch_lost = *heals_ ? fetching_from(path_, dest_, log_) : FetchLost();
          status_ = scrub(path_, fraction_, fetch_lost, as_json_, log_) ? 0 : kDamageIsLeft;
        });
    verb.add_flag("--json", as_json_, "Print one JSON object");
    auto* status = verb.add_flag("--status", shows_status_, "Show the running scrub, and the last");
    verb.add_option_function<std::string>(
            "--fraction", [this](const std::string& text) { fraction_ = text; },
            "Verify only the next part in turn, such as 5%")
        ->type_name("PERCENT")
        ->excludes(status);
    heals_ =
        verb.add_option("--heal-from", dest_.url, "Fetch what parity cannot mend from a mirror")
            ->type_name("DEST")
            ->excludes(status);
    for (CLI::Option* option : add_dest_options(verb, dest_)) {
      option->needs(heals_);
    }
  }

  void add_mirror_verb(CLI::App& app) {
    CLI::App& verb = add(
        app, "mirror", "Bring a second copy of a mount or a STORE up to date",
        [this] { status_ = mirror(path_, mirror_, log_) ? 0 : kDamageIsLeft; }, "PATH");
    verb.add_option("DEST", mirror_.dest.url, "A directory, sftp://HOST/PATH or s3://BUCKET/PREFIX")
        ->required();
    add_dest_options(verb, mirror_.dest);
    store::MirrorRules& rules = mirror_.rules;
    verb.add_flag("--no-encryption", mirror_.no_encryption, "Keep DEST in the clear")
        ->excludes("--passphrase-file", "--passphrase-command");
    verb.add_option_function<std::string>(
            "--keep-days",
            [&rules](const std::string& text) {
              rules.keep_days = parse_count("--keep-days", text, 0);
            },
            "Keep earlier states for N days; by default 7, or more if the last run did")
        ->type_name("N");
    auto* dry_run = verb.add_flag("--dry-run", rules.is_dry_run, "Only say what would be sent");
    auto* json = verb.add_flag("--json", mirror_.as_json, "Print one JSON object");
    auto* verify = verb.add_flag("--verify", rules.verifies,
                                 "Read DEST back, and replace what is damaged there")
                       ->excludes(dry_run);
    verb.add_flag("--start-again", rules.starts_again,
                  "Make a new mirror where an earlier one has gone");
    verb.add_flag("--force", rules.overrides,
                  "Go on over a state that this STORE does not know of");
    verb.add_flag("--allow-damage", rules.allows_damage,
                  "Go on without what STORE has lost, and exit 4");
    verb.add_flag("--forget", mirror_.forgets, "Only stop showing this mirror in dedupfs-stat")
        ->excludes(dry_run, json, verify);
  }

  void add_attach_verb(CLI::App& app) {
    CLI::App& verb = add(
        app, "attach", "Bring up a volume from its bucket or a mirror, in a missing or empty STORE",
        [this] { attach_or_list(); }, "URL");
    store_given_ = verb.add_option("STORE", attach_.store);
    add_dest_options(verb, attach_.from);
    auto* force =
        verb.add_flag("--force", attach_.force, "Take the volume from a STORE that still owns it");
    auto* read_only =
        verb.add_flag("--read-only", attach_.read_only, "Only read it, while its owner goes on")
            ->excludes(force);
    verb.add_flag("--local", attach_.local, "Download it all into an ordinary local volume")
        ->excludes(force, read_only);
    verb.add_flag("--salvage", attach_.salvage,
                  "Go back to an older copy if the newest is damaged");
    auto* at = verb.add_option_function<std::string>(
                       "--at",
                       [this](const std::string& text) { attach_.at_s = parse_time("--at", text); },
                       "With --read-only or --local: the state that a mirror had at that time")
                   ->type_name("TIME");
    auto* list =
        verb.add_flag("--list", lists_, "Only show the states, oldest first")->excludes(at, force);
    verb.add_flag("--json", as_json_, "With --list: print one JSON object")->needs(list);
  }

  void attach_or_list() {
    attach_.from.url = path_;
    if (lists_) {
      list_states(attach_.from, as_json_, log_);
      return;
    }
    if (!*store_given_) {
      throw CLI::RequiredError("STORE");
    }
    if (attach_.at_s && !attach_.read_only && !attach_.local) {
      throw CLI::ValidationError(
          "--at goes with --read-only or --local, which leave the later states");
    }
    status_ = attach(attach_, log_) ? 0 : kDamageIsLeft;
  }

  void add_bucket_verbs(CLI::App& app) {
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
  MirrorRequest mirror_;
  DestRequest dest_;
  CLI::Option* heals_ = nullptr;
  CLI::Option* store_given_ = nullptr;
  bool lists_ = false;
  Retention retention_;
  bool dry_run_ = false;
  bool shows_status_ = false;
  bool force_ = false;
  bool numeric_owners_ = false;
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
