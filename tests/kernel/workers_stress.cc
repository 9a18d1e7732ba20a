// Run under ThreadSanitizer by test_workers.py: several callers, nested loops, exceptions, work in
// the background, and plans of the FFT that are made while others are in use.
#include <atomic>
#include <cstddef>
#include <stdexcept>
#include <thread>
#include <vector>

#include "mmimo/aligned.h"
#include "mmimo/fft.h"
#include "mmimo/workers.h"

namespace {

bool call_often(std::size_t workers) {
    mmimo::set_workers(workers);
    bool right = true;
    for (std::size_t round = 0; round < 200; ++round) {
        std::vector<std::size_t> later(round % 11), unwanted(5);
        mmimo::BackgroundWork kept({later.size(), [&](std::size_t item) { later[item] = item; }});
        const mmimo::BackgroundWork dropped({5, [&](std::size_t item) { unwanted[item] = 1; }});
        std::vector<float> sums(round % 37);
        mmimo::parallel_for(sums.size(), [&](std::size_t item) {
            thread_local mmimo::AlignedVector<std::complex<float>> scratch;
            std::complex<float>* values = mmimo::room_for(item + 1, scratch);
            mmimo::parallel_for(item + 1, [&](std::size_t i) { values[i] = 1; });
            mmimo::Fft<float>(item + 1, mmimo::FftDirection::kForward)(values, values);
            sums[item] = values[0].real();
        });
        for (std::size_t item = 0; item < sums.size(); ++item) {
            right = right && std::abs(sums[item] - static_cast<float>(item + 1)) < 1e-3;
        }
        kept.finish();
        for (std::size_t item = 0; item < later.size(); ++item) {
            right = right && later[item] == item;
        }
        try {
            mmimo::parallel_for(8, [](std::size_t) { throw std::runtime_error("expected"); });
            right = false;
        } catch (const std::runtime_error&) {
            right = right && mmimo::workers() == workers;
        }
    }
    return right;
}

/// Two items that wait for each other write one number, which the sanitizer must report.
void race() {
    std::atomic<int> begun{0};
    int shared = 0;
    mmimo::set_workers(2);
    mmimo::parallel_for(2, [&](std::size_t) {
        begun.fetch_add(1, std::memory_order_relaxed);
        while (begun.load(std::memory_order_relaxed) < 2) {
            std::this_thread::yield();
        }
        ++shared;
    });
}

}  // namespace

int main(int n_arguments, char** /*arguments*/) {
    if (n_arguments > 1) {
        race();
    }
    std::atomic<int> n_right{0};
    std::vector<std::thread> callers;
    for (const std::size_t workers : {1, 2, 3, 6}) {
        callers.emplace_back([&, workers] { n_right += call_often(workers) ? 1 : 0; });
    }
    for (std::thread& caller : callers) {
        caller.join();
    }
    return n_right == 4 ? 0 : 1;
}
