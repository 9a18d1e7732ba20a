#pragma once

#include <cstdint>
#include <optional>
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

/// How every subcarrier follows from a few of them, the nodes. hosts/gram_grid.py makes it.
struct GramGrid {
    const std::int64_t* nodes;   ///< the subcarrier of each
    const std::int64_t* starts;  ///< (groups), the first node that a group needs
    const float* weights;        ///< (groups, span, kGroup), of that node and the next ones
    std::size_t span;
};

/// One frame of one part. With a grid, `sums.gram` is the triangle on its nodes, carriers last.
struct ArrayPart {
    Statistics<const Sample> sums;
    std::optional<GramGrid> grid;
};

/// Detects one frame from the sum of the parts. `weights`, (parts, S), go with them.
void combine_carriers(const std::vector<ArrayPart>& parts, const float* weights,
                      const CarrierDetector& how, const CarrierSymbols& out);

/// What interpolation on `grid` would add to the squared error of a detector, as a share of it.
///
/// With E the error in H^H H, the detector's filters give sum_j P_j |filter_k E_j|^2 more for user
/// k, and 1 / SINR_k anyway. `triangle` is one frame of H^H H on all subcarriers, carriers last.
/// `shares`, (groups, K), gets the mean over each of `groups`.
void interpolation_loss(const CarrierArray<const Sample>& triangle, const GramGrid& grid,
                        const CarrierDetector& how, const std::vector<std::size_t>& groups,
                        MatrixView<float> shares);

}  // namespace mmimo
