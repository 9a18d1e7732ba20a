#include "mmimo/residual.h"

#include "mmimo/direct_product.h"

namespace mmimo {

double measure_residual(ConstSampleMatrix h, ConstSampleMatrix x, ConstSampleMatrix y, float own,
                        SampleMatrix scratch, float* errors, float* signals) {
    multiply_once(h, x, scratch);
    double total = 0;
    for (std::size_t m = 0; m < y.rows; ++m) {
        float error = 0;
        float signal = 0;
        for (std::size_t t = 0; t < y.columns; ++t) {
            const Sample fitted = scratch.row(m)[t];
            const Sample received = y.row(m)[t];
            const Sample rest = received - fitted;
            error += rest.real() * rest.real() + rest.imag() * rest.imag();
            const Sample heard = received - own * fitted;
            signal += heard.real() * fitted.real() + heard.imag() * fitted.imag();
        }
        errors[m] += error;
        signals[m] += signal;
        total += error;
    }
    return total;
}

}  // namespace mmimo
