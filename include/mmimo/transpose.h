#pragma once

#include <cstddef>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// out[c * out_stride + r] = in[r * in_stride + c], for r < n_rows and c < n_columns.
void transpose(const Sample* in, std::size_t in_stride, std::size_t n_rows, std::size_t n_columns,
               Sample* out, std::size_t out_stride);

}  // namespace mmimo
