#pragma once

#include <algorithm>
#include <cstddef>

#include "mmimo/aligned.h"
#include "mmimo/matrix_view.h"

namespace mmimo {

/// With OFDM the same small problem is solved on every subcarrier. So subcarriers go through the
/// kernels in groups, one in each SIMD lane, and no size of array or number of users wastes lanes.
constexpr std::size_t kGroup = 16;

constexpr std::size_t count_groups(std::size_t n_carriers) {
    return (n_carriers + kGroup - 1) / kGroup;
}

/// One real number on each subcarrier of a group.
struct alignas(kAlignment) RealLanes {
    float values[kGroup];
};

/// One complex number on each subcarrier of a group.
struct alignas(kAlignment) Lanes {
    float real[kGroup];
    float imaginary[kGroup];
};

inline Lanes conjugate(Lanes lanes) {
    for (float& part : lanes.imaginary) {
        part = -part;
    }
    return lanes;
}

/// One matrix on each subcarrier of a group, in someone else's memory.
struct LaneMatrix {
    Lanes* data;
    std::size_t rows;
    std::size_t columns;
    std::size_t row_stride;
    std::size_t column_stride;

    Lanes& at(std::size_t row, std::size_t column) const {
        return data[row * row_stride + column * column_stride];
    }
    LaneMatrix part(std::size_t row, std::size_t column, std::size_t n_rows,
                    std::size_t n_columns) const {
        return {&at(row, column), n_rows, n_columns, row_stride, column_stride};
    }
    LaneMatrix columns_from(std::size_t column, std::size_t count) const {
        return part(0, column, rows, count);
    }
    LaneMatrix transposed() const { return {data, columns, rows, column_stride, row_stride}; }
};

/// A matrix in `scratch`, column after column. Columns are an odd number of elements apart, so
/// that they do not all fall into the same sets of the cache.
inline LaneMatrix lane_matrix(std::size_t rows, std::size_t columns,
                              AlignedVector<Lanes>& scratch) {
    const std::size_t stride = rows | 1U;
    return {room_for(stride * columns + 1, scratch), rows, columns, 1, stride};
}

/// A matrix for each frame and subcarrier. In memory it is (F, S, R, C), as the streams between
/// blocks are, or else (F, R, C, S), which suits the FFT and the lanes. T may be const.
template <typename T>
struct CarrierArray {
    T* data;
    std::size_t n_frames;
    std::size_t n_carriers;
    std::size_t rows;
    std::size_t columns;
    bool carriers_last;

    T* frame(std::size_t index) const { return data + index * n_carriers * rows * columns; }
    std::size_t carriers_in(std::size_t group) const {
        return std::min(kGroup, n_carriers - group * kGroup);
    }
};

/// Lanes past the last subcarrier become zero.
void load_group(const CarrierArray<const Sample>& from, std::size_t frame, std::size_t group,
                const LaneMatrix& to);

void store_group(const LaneMatrix& from, const CarrierArray<Sample>& to, std::size_t frame,
                 std::size_t group);

/// Row r of `matrix` is multiplied by factors[r]. A factor of 0 also clears a NaN.
void scale_rows(const LaneMatrix& matrix, const RealLanes* factors);

}  // namespace mmimo
