#include "mmimo/whitening.h"

#include "mmimo/direct_product.h"

namespace mmimo {

void whiten(ConstSampleMatrix in, const float* weights, ConstSampleMatrix left,
            ConstSampleMatrix right, SampleMatrix scratch, SampleMatrix out) {
    const bool suppresses = right.rows > 0;
    if (suppresses) {
        multiply_once(right, in, scratch);
        multiply_once(left, {scratch.data, scratch.rows, scratch.columns, scratch.stride}, out);
    }
    for (std::size_t m = 0; m < in.rows; ++m) {
        const float weight = weights[m];
        const auto* from = reinterpret_cast<const float*>(in.row(m));
        auto* to = reinterpret_cast<float*>(out.row(m));
        for (std::size_t i = 0; i < 2 * in.columns; ++i) {
            to[i] = weight * from[i] - (suppresses ? to[i] : 0);
        }
    }
}

}  // namespace mmimo
