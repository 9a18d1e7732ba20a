#pragma once

#include <cstddef>

#include "mmimo/aligned.h"

namespace mmimo {

/// About so many cache lines can be on their way while FFTW works, which cannot be made to
/// prefetch. Found by timing the demodulation on Zen 5.
constexpr std::size_t kLinesInFlight = 128;

/// Memory that is needed next. A loop of arithmetic fetches it a little in each step, so that the
/// two overlap.
struct Coming {
    const char* next = nullptr;
    std::size_t n_lines = 0;

    void fetch(std::size_t most_lines) {
        for (; most_lines != 0 && n_lines != 0; --most_lines, --n_lines, next += kAlignment) {
            __builtin_prefetch(next, 0, 2);
        }
    }
};

}  // namespace mmimo
