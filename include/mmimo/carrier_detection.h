#pragma once

#include <cstddef>
#include <functional>

#include "mmimo/carrier_link.h"
#include "mmimo/lane_product.h"

namespace mmimo {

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

struct GroupSums {
    LaneMatrix channel;  ///< H
    LaneMatrix gram;     ///< the upper triangle of H^H H
    LaneMatrix matched;  ///< H^H y
};

/// The result is in the calling thread's scratch memory, until its next call.
GroupSums match_group(const CarrierLink& link, const CarrierArray<const Sample>& data,
                      std::size_t frame, std::size_t group, Upcoming later);

/// Solves one group from its `gram` and `matched`, and stores the result.
void equalize_group(const CarrierDetector& how, const LaneMatrix& gram, const LaneMatrix& matched,
                    std::size_t frame, std::size_t group, const CarrierSymbols& out);

/// Called with a frame, a group and its H once that is detected, while it is all in the cache.
using GroupWatcher = std::function<void(std::size_t, std::size_t, const LaneMatrix&)>;

/// Separates the users in `data`, (M, T), with a detector of its own on every subcarrier.
void detect_carriers(const CarrierLink& link, const CarrierArray<const Sample>& data,
                     const CarrierDetector& how, const CarrierSymbols& out,
                     const GroupWatcher& watcher = {});

}  // namespace mmimo
