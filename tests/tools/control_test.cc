#include <gtest/gtest.h>

#include "tests/support/test_volume.h"
#include "tools/control/client.h"
#include "tools/control/service.h"

namespace dedupfs::tools {
namespace {

class DirectClient : public Client {
 public:
  explicit DirectClient(Calls& calls) : calls_(calls) {}
  Path store() const override { return {}; }

 private:
  std::vector<Frame> exchange(std::span<const Frame> frames) override {
    std::vector<Frame> answers = exchange_with(calls_, frames);
    for (size_t i = 0; i < answers.size(); ++i) {
      EXPECT_LE(frames[i].encode().size(), sizeof(fs::fuse::ControlMessage::text));
      EXPECT_LE(answers[i].encode().size(), sizeof(fs::fuse::ControlMessage::text));
    }
    return answers;
  }

  Calls& calls_;
};

TEST(Control, CarriesLongMessagesOfAnyBytes) {
  Calls echo([](auto& call, auto&, auto&) { return std::string(call.request); });
  const Json message = {{"bytes", std::string(as_text(test::random_bytes(100'000, 1)))}};
  EXPECT_TRUE(DirectClient(echo).ask(message) == message);
}

TEST(Control, StoppingCancelsWhatIsRunning) {
  int error = 0;
  Calls endless([&](auto&, store::Progress& progress, auto&) {
    while (error == 0) {
      error = test::error_of([&] { progress.advance(1); });
    }
    return std::string();
  });
  EXPECT_EQ(Frame::decode(endless.exchange({Frame().encode()})).header.has_more, 1);
  endless.stop();
  EXPECT_EQ(error, ECANCELED);
  EXPECT_EQ(test::error_of([&] { endless.exchange({Frame().encode()}); }), ESHUTDOWN);
}

TEST(Control, BadRequestsGetErrorsAndHarmNothing) {
  test::TestVolume volume;
  {
    Service service(volume.filesystem());
    store::Progress unwatched;
    Streams none;
    for (const std::string& request :
         {std::string(), std::string(100'000, '['), std::string(R"({"verb": 5})"),
          std::string(R"({"verb": "fly"})"), std::string(R"({"verb": "usage", "nodes": [99]})"),
          std::string(R"({"verb": "clone", "source": 99, "directory": 1, "name": "x"})"),
          std::string(R"({"verb": "clone", "source": 1, "directory": 1, "name": "a/b"})")}) {
      EXPECT_TRUE(decode_message(service.answer({request}, unwatched, none)).contains("error"));
    }
  }
  EXPECT_TRUE(volume.core().is_writable());
  volume.expect_clean();
}

}  // namespace
}  // namespace dedupfs::tools
