#pragma once

#include <vector>

#include "mmimo/carrier_detection.h"

namespace mmimo {

/// What parts of an array add up in: H^H H, and H^H y as (K, T). The first is (K, K), or else its
/// upper triangle row after row, as one column. T may be const.
template <typename T>
struct Statistics {
    CarrierArray<T> gram;
    CarrierArray<T> matched;
};

void match_carriers(const CarrierLink& link, const CarrierArray<const Sample>& data,
                    const Statistics<Sample>& out);

/// Detects one frame from the sum of the parts. `weights`, (parts, S), go with them.
void combine_carriers(const std::vector<Statistics<const Sample>>& parts, const float* weights,
                      const CarrierDetector& how, const CarrierSymbols& out);

}  // namespace mmimo
