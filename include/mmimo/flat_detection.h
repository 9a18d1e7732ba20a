#pragma once

#include <cstddef>
#include <functional>

#include "mmimo/equalizer.h"

namespace mmimo {

/// F frames without subcarriers. link/detection.py has the equations.
struct FlatDetection {
    std::size_t n_frames;
    std::size_t n_antennas;
    std::size_t n_users;
    std::size_t n_symbols;
    Detector detector;
    const Sample* h;       ///< (F, M, K)
    const Sample* data;    ///< (F, M, T)
    const double* powers;  ///< (K)
    const double* noise;   ///< v, (F)
    Sample* symbols;       ///< (F, K, T)
    float* sinr;           ///< (F, K)
    bool* deficient;       ///< (F): zero forcing met a channel without full rank, and gave MMSE
};

/// `done`, if given, is called with each frame by the thread that has it in its cache.
void detect_flat(const FlatDetection& job, const std::function<void(std::size_t)>& done = {});

}  // namespace mmimo
