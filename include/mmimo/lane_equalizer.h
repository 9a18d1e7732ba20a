#pragma once

#include "mmimo/equalizer.h"
#include "mmimo/lanes.h"

namespace mmimo {

/// What Equalizer does, for a group of subcarriers at once and in single precision.
struct LaneEqualizer {
    Detector detector;
    const double* powers;  ///< (K), each user's power per data symbol
    const double* noise;   ///< (kGroup), the variance of all in y that H does not explain

    /// Turns `matched`, H^H y as (K, T) with contiguous rows, into unbiased symbols, and fills
    /// `sinr`, (K). Only the upper triangle of `gram`, H^H H, is read. Where zero forcing meets a
    /// channel without full rank, that subcarrier gets MMSE, and the result is false.
    bool solve(const LaneMatrix& gram, const LaneMatrix& matched, RealLanes* sinr) const;
};

}  // namespace mmimo
