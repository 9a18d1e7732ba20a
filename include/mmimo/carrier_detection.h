#pragma once

#include <cstddef>
#include <cstdint>

#include "mmimo/carrier_link.h"

namespace mmimo {

/// Noise of covariance v diag(1 / scales^2) + U U^H in each band of subcarriers. The antennas are
/// scaled, and the columns of U are detected as further users, which gives the same filter as
/// whitening by that matrix.
struct Interference {
    const std::int64_t* bands = nullptr;  ///< (S), each subcarrier's; null for white noise
    const float* scales = nullptr;        ///< (F, bands, M)
    const Sample* directions = nullptr;   ///< U, (F, bands, M, rank)
    std::size_t n_bands = 0;
    std::size_t rank = 0;
};

struct CarrierDetector {
    Detector detector;
    const double* powers;  ///< (K), each user's power per data symbol
    const double* noise;   ///< (F, S), v: the variance of all in y that H does not explain
};

struct CarrierSymbols {
    CarrierArray<Sample> symbols;  ///< (K, T), unbiased and at unit power
    float* sinr;                   ///< (F, K, S)
    bool* deficient;               ///< (F, groups): zero forcing fell back on MMSE
};

/// Solves one group from its `gram` and `matched`, and stores the first K rows. Any further rows
/// are interferers of unit power.
void equalize_group(const CarrierDetector& how, const LaneMatrix& gram, const LaneMatrix& matched,
                    std::size_t frame, std::size_t group, const CarrierSymbols& out);

/// Separates the users in `data`, (M, T), with a detector of its own on every subcarrier.
void detect_carriers(const CarrierLink& link, const CarrierArray<const Sample>& data,
                     const CarrierDetector& how, const Interference& interference,
                     const CarrierSymbols& out);

}  // namespace mmimo
