#pragma once

#include "mmimo/matrix_view.h"

namespace mmimo {

/// out = diag(weights) in - left (right in), for `in` and `out` of M rows, which must not overlap.
/// `left` is (M, r) and `right` is (r, M), where r may be 0. `scratch` is r rows as long as `in`'s.
void whiten(ConstSampleMatrix in, const float* weights, ConstSampleMatrix left,
            ConstSampleMatrix right, SampleMatrix scratch, SampleMatrix out);

}  // namespace mmimo
