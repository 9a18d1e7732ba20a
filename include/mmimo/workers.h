#pragma once

#include <cstddef>
#include <functional>
#include <memory>

namespace mmimo {

/// How many threads share each parallel_for of the calling thread, itself included. It starts at 1.
std::size_t workers();
void set_workers(std::size_t count);

/// Calls body(0) to body(count - 1), in any order and on up to workers() threads, and returns when
/// all are done. If a call throws, the items not yet begun are left out and the caller gets the
/// exception.
///
/// Results do not depend on the number of workers as long as the items do not: cut the work by its
/// shape alone, let each item write its own part, and add up the parts afterwards. An item should
/// take 10 microseconds or more. `body` must not touch Python. Within it, workers() is 1.
///
/// The helpers are one pool for the process, which any number of threads may use at once. They
/// start when first needed, sleep when idle, and end after a second of that. A forked child starts
/// its own.
void parallel_for(std::size_t count, const std::function<void(std::size_t)>& body);

/// The same for small items: body(begin, end) takes them in runs of `grain`.
void parallel_ranges(std::size_t count, std::size_t grain,
                     const std::function<void(std::size_t, std::size_t)>& body);

/// The arguments of a parallel_for.
struct Items {
    std::size_t count;
    std::function<void(std::size_t)> body;
};

/// A parallel_for that the helpers begin at once, while the caller does something else.
class BackgroundWork {
public:
    explicit BackgroundWork(Items items);
    BackgroundWork(const BackgroundWork&) = delete;
    BackgroundWork& operator=(const BackgroundWork&) = delete;

    /// Leaves out the items not yet begun, and waits for the others.
    ~BackgroundWork();

    /// The caller joins in, and returns when all is done. Further calls do nothing.
    void finish();

private:
    struct State;
    std::unique_ptr<State> state_;
};

/// The grain for items of `cost` complex multiply-adds. It is about 20 microseconds of them.
constexpr std::size_t items_for(std::size_t cost) { return 1 + 200'000 / (cost + 1); }

/// `grain`, or all `count` items of `cost` if they take under a millisecond or two. This is for
/// kernels that are all that a block does. The blocks beside it then need the other cores, and a
/// helper that must wait for one holds its caller up.
constexpr std::size_t alone_if_short(std::size_t count, std::size_t cost, std::size_t grain) {
    return count * cost < 20'000'000 ? count + 1 : grain;
}

/// For the benchmark: starts or stops summing the calling thread's CPU time within parallel_for,
/// where that has several items. Returns the seconds since the last call.
double time_shared_work(bool on);

}  // namespace mmimo
