#pragma once

#include <cstddef>
#include <vector>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// The right-hand factor B of out = A B, laid out for the SIMD path in use. Nothing is conjugated.
/// Pack once and multiply many times; packing again reuses the memory.
class PackedMatrix {
public:
    void pack(ConstSampleMatrix b);

    /// out = a B. No alignment is needed. `out` must not overlap `a`.
    void multiply(ConstSampleMatrix a, SampleMatrix out) const;

private:
    std::vector<float> storage_;
    float* panels_ = nullptr;
};

}  // namespace mmimo
