#pragma once

#include <complex>
#include <cstddef>

namespace mmimo {

using Sample = std::complex<float>;

/// A row-major matrix in someone else's memory. `stride` counts elements from row to row.
template <typename T>
struct MatrixView {
    T* data;
    std::size_t rows;
    std::size_t columns;
    std::size_t stride;

    T* row(std::size_t index) const { return data + index * stride; }
};

using SampleMatrix = MatrixView<Sample>;
using ConstSampleMatrix = MatrixView<const Sample>;

}  // namespace mmimo
