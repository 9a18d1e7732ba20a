#pragma once

#include <cstddef>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// out[r][n] = sum_i taps[r][i] samples[r][start + n + i]. Outside its samples a row is zero.
void correlate_rows(ConstSampleMatrix samples, std::ptrdiff_t start, MatrixView<const float> taps,
                    SampleMatrix out);

}  // namespace mmimo
