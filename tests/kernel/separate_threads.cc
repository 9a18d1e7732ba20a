// Linked in place of the pool by test_races.py. The pool orders its items whenever they do not
// overlap in time, and one thread may take them all, either of which would hide a race from
// ThreadSanitizer. Here neighbouring items always run on threads that nothing orders.
#include <algorithm>
#include <cstddef>
#include <cstdio>
#include <functional>
#include <thread>
#include <typeinfo>
#include <vector>

namespace {

using std::size_t;

constexpr size_t kThreads = 3;
thread_local bool within_item = false;

/// Prints the type of each loop's body that it shares out.
void share_out(size_t count, const std::type_info& type, const std::function<void(size_t)>& item) {
    if (count < 2 || within_item) {
        for (size_t index = 0; index < count; ++index) {
            item(index);
        }
        return;
    }
    std::printf("%s\n", type.name());
    std::vector<std::thread> threads;
    threads.reserve(kThreads);
    for (size_t first = 0; first < kThreads; ++first) {
        threads.emplace_back([&, first] {
            within_item = true;
            for (size_t index = first; index < count; index += kThreads) {
                item(index);
            }
        });
    }
    std::for_each(threads.begin(), threads.end(), [](std::thread& thread) { thread.join(); });
}

}  // namespace

extern "C" void separate_for(size_t count, const std::function<void(size_t)>& body) {
    share_out(count, body.target_type(), body);
}

extern "C" void separate_ranges(size_t count, size_t grain,
                                const std::function<void(size_t, size_t)>& body) {
    share_out((count + grain - 1) / grain, body.target_type(),
              [&](size_t run) { body(run * grain, std::min(count, (run + 1) * grain)); });
}

/// Two items write one number, which the sanitizer must report.
extern "C" __attribute__((visibility("default"))) void race() {
    volatile size_t last = 0;
    separate_for(2, [&](size_t item) { last = item; });
}
