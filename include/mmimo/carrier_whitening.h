#pragma once

#include <cstddef>

#include "mmimo/carrier_link.h"

namespace mmimo {

/// diag(weights) - left right, in each band of subcarriers.
struct BandWhitening {
    const float* weights;      ///< (M)
    const Sample* left;        ///< (bands, M, most_rank)
    const Sample* right;       ///< (bands, most_rank, M)
    const std::size_t* ranks;  ///< (bands): how many of those columns and rows are not zero
    const std::size_t* bands;  ///< (S), each subcarrier's
    std::size_t most_rank;
};

/// What `whiten` does, on every subcarrier of `values`, (M, any).
void whiten_carriers(const BandWhitening& whitening, const CarrierLink& values,
                     const CarrierArray<Sample>& out);

}  // namespace mmimo
