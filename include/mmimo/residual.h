#pragma once

#include "mmimo/matrix_view.h"

namespace mmimo {

/// For y = h x + r, with `h` (M, K), `x` (K, T) and `y` (M, T): returns the sum of |r|^2.
/// Adds each row's sum of |r|^2 to `errors`, and of Re(conj(y - own h x) h x) to `signals`,
/// both (M).
/// `scratch` is shaped as `y`.
double measure_residual(ConstSampleMatrix h, ConstSampleMatrix x, ConstSampleMatrix y, float own,
                        SampleMatrix scratch, float* errors, float* signals);

}  // namespace mmimo
