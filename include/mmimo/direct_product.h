#pragma once

#include "mmimo/matrix_view.h"

namespace mmimo {

/// out = a b, for a `b` that is used only once and so not worth packing. Nothing is conjugated.
/// `out` must not overlap the factors.
/// `next_b`, if given, is the b of the next call, and is brought into the cache meanwhile.
void multiply_once(ConstSampleMatrix a, ConstSampleMatrix b, SampleMatrix out,
                   const Sample* next_b = nullptr);

/// out = a^H a, given a^H. Little more than half of it is multiplied out.
void gram_matrix(ConstSampleMatrix adjoint, ConstSampleMatrix a, SampleMatrix out);

/// out = a^H, the conjugate transpose.
void adjoint(ConstSampleMatrix a, SampleMatrix out);

}  // namespace mmimo
