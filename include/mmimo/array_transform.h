#pragma once

#include <cstddef>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// A transform of M = groups x size rows in two steps, as a planar DFT or Cooley and Tukey's is.
/// Row g * size + i is member i of group g.
struct ArrayTransform {
    std::size_t groups;
    std::size_t size;
    const Sample* within;  ///< (groups, size, size): mixes the members of each group.
    const Sample* across;  ///< (size, groups, groups): mixes the groups, for each member.
    bool across_first;
};

/// In place, on each of `count` matrices of M rows and `columns` columns.
void transform_rows(const ArrayTransform& transform, Sample* matrices, std::size_t count,
                    std::size_t columns);

}  // namespace mmimo
