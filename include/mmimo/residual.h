#pragma once

// python/mmimo/receiving/residual.py explains the residual and its excess.

#include <cstddef>
#include <cstdint>

#include "mmimo/lanes.h"

namespace mmimo {

/// What is read of F frames: C subcarriers of each, and every so many symbols.
struct Comb {
    MatrixView<const std::int64_t> carriers;  ///< (F, C)
    std::size_t first_symbol;
    std::size_t symbol_step;
};

struct DetectedFrames {
    const Sample* h;                     ///< on the comb, (F, C, M, K)
    const double* noise;                 ///< v on the comb, (F, C)
    CarrierArray<const Sample> data;     ///< (M, T)
    CarrierArray<const Sample> symbols;  ///< unbiased, (K, T)
    const float* sinr;                   ///< (F, K, S)
    const double* powers;                ///< (K)
    const bool* zero_forced;             ///< (F): its symbols are not to be shrunk as MMSE would
    std::size_t n_ports;                 ///< that are not left out
    double least_dimensions;
};

struct Residuals {
    double* excess;    ///< (F, C)
    double* variance;  ///< (F, C)
    float* errors;     ///< (F, M)
    float* signals;    ///< (F, M)
};

void measure_residuals(const DetectedFrames& frames, const Comb& comb, const Residuals& out);

/// A ratio differs from 1 if its logarithm is beyond so many deviations, plus the dead band.
struct Significance {
    double deviations;
    double dead_band;

    /// `ratio` if it does, and else 1.
    double operator()(double ratio, double variance) const;
};

/// Multiplies one frame's `lasting` excess, (S), by what its residual on the `count` `carriers`
/// contradicts: first all subcarriers alike, and then each that was read.
void correct_excess(const Significance& significant, const double* excess, const double* variance,
                    const std::int64_t* carriers, std::size_t count, double* lasting,
                    std::size_t n_carriers);

}  // namespace mmimo
