#pragma once

#include "mmimo/matrix_view.h"

namespace mmimo {

/// out = a b, for a `b` that is used only once and so not worth packing. Nothing is conjugated.
/// `out` must not overlap the factors.
void multiply_once(ConstSampleMatrix a, ConstSampleMatrix b, SampleMatrix out);

/// out = a^H, the conjugate transpose.
void adjoint(ConstSampleMatrix a, SampleMatrix out);

}  // namespace mmimo
