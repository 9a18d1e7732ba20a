#include "mmimo/workers.h"

#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <ctime>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

namespace mmimo {
namespace {

using std::size_t;

// Far longer than a frame, so that a running receiver keeps its helpers and their scratch memory.
constexpr std::chrono::seconds kIdleLife{1};
// Waking a thread takes longer than the gap between two loops of a kernel. So a thread that waits
// stays awake for about that gap first. It does not yield, which could cost it a whole time slice.
constexpr std::chrono::microseconds kAwake{25};

template <typename Condition>
void wait_awake(Condition condition) {
    const auto end = std::chrono::steady_clock::now() + kAwake;
    while (!condition() && std::chrono::steady_clock::now() < end) {
#if defined(__x86_64__) || defined(__i386__)
        __builtin_ia32_pause();
#endif
    }
}

thread_local size_t own_workers = 1;
thread_local bool times_shared_work = false;
thread_local double shared_seconds = 0;

double thread_seconds() {
    timespec time{};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return static_cast<double>(time.tv_sec) + 1e-9 * static_cast<double>(time.tv_nsec);
}

/// One call of parallel_for. It lives on the caller's stack.
struct Job {
    Job(size_t count, const std::function<void(size_t)>& body, size_t helpers)
        : count(count), body(body), shared(helpers > 0), vacancies(helpers) {}

    /// Takes items until none is left.
    void work() noexcept {
        try {
            for (size_t item = next++; item < count; item = next++) {
                body(item);
            }
        } catch (...) {
            next = count;
            if (!failed.exchange(true)) {
                failure = std::current_exception();
            }
        }
    }

    const size_t count;
    const std::function<void(size_t)>& body;
    const bool shared;
    std::atomic<size_t> next{0};
    std::atomic<bool> failed{false};
    std::exception_ptr failure;

    // Changed only under the pool's lock:
    size_t vacancies;                ///< helpers that may still join
    std::atomic<size_t> helping{0};  ///< helpers that have joined and not left
    std::condition_variable deserted;
};

class Pool {
public:
    void open(Job& job) {
        const size_t helpers = job.vacancies;
        std::unique_lock lock(mutex_);
        open_jobs_.push_back(&job);
        any_open_ = true;
        grow_to(helpers);
        lock.unlock();
        for (size_t i = 0; i < helpers; ++i) {
            job_opened_.notify_one();
        }
    }

    /// Once no item is left to take.
    void wait_for(Job& job) {
        wait_awake([&] { return job.helping == 0; });
        std::unique_lock lock(mutex_);
        close(job);
        job.deserted.wait(lock, [&] { return job.helping == 0; });
    }

private:
    void grow_to(size_t helpers) {
        try {
            for (; n_helpers_ < helpers; ++n_helpers_) {
                std::thread([this] { help(); }).detach();
            }
        } catch (const std::system_error&) {
            // The system allows no more threads. Those that there are give the same results.
        }
    }

    void close(Job& job) {
        open_jobs_.erase(std::remove(open_jobs_.begin(), open_jobs_.end(), &job), open_jobs_.end());
        any_open_ = !open_jobs_.empty();
    }

    void help() {
#ifdef __linux__
        pthread_setname_np(pthread_self(), "mmimo worker");
#endif
        std::unique_lock lock(mutex_);
        while (job_opened_.wait_for(lock, kIdleLife, [&] { return !open_jobs_.empty(); })) {
            Job& job = *open_jobs_.front();
            ++job.helping;
            if (--job.vacancies == 0) {
                close(job);
            }
            lock.unlock();
            job.work();
            lock.lock();
            close(job);
            if (--job.helping == 0) {
                job.deserted.notify_one();
            }
            lock.unlock();
            wait_awake([&] { return any_open_.load(); });
            lock.lock();
        }
        --n_helpers_;
    }

    std::mutex mutex_;
    std::condition_variable job_opened_;
    std::vector<Job*> open_jobs_;
    std::atomic<bool> any_open_{false};
    size_t n_helpers_ = 0;
};

// Never freed, so that the process exits without waiting for helpers. A forked child has none of
// the parent's, and may find the lock taken, so it gets a new pool.
Pool* pool = new Pool;
[[maybe_unused]] const int kForkHandled = pthread_atfork(nullptr, nullptr, [] { pool = new Pool; });

void open(Job& job) {
    if (job.shared) {
        pool->open(job);
    }
}

/// The caller works too, so a job ends even if no helper ever comes.
void work_to_end(Job& job) {
    const size_t allowed = std::exchange(own_workers, 1);
    const bool timed = job.count > 1 && std::exchange(times_shared_work, false);
    const double start = timed ? thread_seconds() : 0;
    job.work();
    if (job.shared) {
        pool->wait_for(job);
    }
    own_workers = allowed;
    if (timed) {
        shared_seconds += thread_seconds() - start;
        times_shared_work = true;
    }
    if (job.failure) {
        std::rethrow_exception(job.failure);
    }
}

}  // namespace

size_t workers() { return own_workers; }

void set_workers(size_t count) { own_workers = std::max<size_t>(count, 1); }

double time_shared_work(bool on) {
    times_shared_work = on;
    return std::exchange(shared_seconds, 0);
}

void parallel_for(size_t count, const std::function<void(size_t)>& body) {
    Job job(count, body, std::min(own_workers, std::max<size_t>(count, 1)) - 1);
    open(job);
    work_to_end(job);
}

struct BackgroundWork::State {
    explicit State(Items given)
        : items(std::move(given)),
          job(items.count, items.body, std::min(own_workers - 1, items.count)) {}

    Items items;
    Job job;
};

BackgroundWork::BackgroundWork(Items items) : state_(std::make_unique<State>(std::move(items))) {
    open(state_->job);
}

BackgroundWork::~BackgroundWork() {
    if (state_ && state_->job.shared) {
        state_->job.next = state_->job.count;
        pool->wait_for(state_->job);
    }
}

void BackgroundWork::finish() {
    if (const std::unique_ptr<State> state = std::move(state_)) {
        work_to_end(state->job);
    }
}

void parallel_ranges(size_t count, size_t grain, const std::function<void(size_t, size_t)>& body) {
    parallel_for((count + grain - 1) / grain,
                 [&](size_t run) { body(run * grain, std::min(count, (run + 1) * grain)); });
}

}  // namespace mmimo
