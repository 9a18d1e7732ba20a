#include "mmimo/array_transform.h"

#include <algorithm>

#include "mmimo/aligned.h"
#include "mmimo/direct_product.h"
#include "mmimo/workers.h"

namespace mmimo {
namespace {

// So many columns of 64 rows stay in the first-level cache.
constexpr std::size_t kPieceColumns = 64;

/// Multiplies sets of `size` rows, `step` apart, each by its own matrix. Sets begin `start` apart.
void mix(const Sample* matrices, std::size_t size, std::size_t start, std::size_t step,
         SampleMatrix from, SampleMatrix to) {
    for (std::size_t set = 0; set < from.rows / size; ++set) {
        multiply_once({matrices + set * size * size, size, size, size},
                      {from.row(set * start), size, from.columns, step * from.stride},
                      {to.row(set * start), size, to.columns, step * to.stride});
    }
}

}  // namespace

void transform_rows(const ArrayTransform& transform, Sample* matrices, std::size_t count,
                    std::size_t columns) {
    const std::size_t groups = transform.groups, size = transform.size, rows = groups * size;
    const std::size_t pieces = (columns + kPieceColumns - 1) / kPieceColumns;
    parallel_for(count * pieces, [&](std::size_t item) {
        const std::size_t first = item % pieces * kPieceColumns;
        const std::size_t width = std::min(kPieceColumns, columns - first);
        thread_local AlignedVector<Sample> memory;
        const SampleMatrix piece{matrices + item / pieces * rows * columns + first, rows, width,
                                 columns};
        const SampleMatrix between{room_for(rows * kPieceColumns, memory), rows, width, width};
        if (transform.across_first) {
            mix(transform.across, groups, 1, size, piece, between);
            mix(transform.within, size, size, 1, between, piece);
        } else {
            mix(transform.within, size, size, 1, piece, between);
            mix(transform.across, groups, 1, size, between, piece);
        }
    });
}

}  // namespace mmimo
