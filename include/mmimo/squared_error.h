#pragma once

#include "mmimo/matrix_view.h"

namespace mmimo {

/// out[k] = mean over rows m of |a[m][k] - b[m][k]|^2.
void mean_squared_error(ConstSampleMatrix a, ConstSampleMatrix b, double* out);

}  // namespace mmimo
