#include "mmimo/squared_error.h"

#include <vector>

namespace mmimo {

void mean_squared_error(ConstSampleMatrix a, ConstSampleMatrix b, double* out) {
    std::vector<double> sums(2 * a.columns, 0.0);
    for (std::size_t m = 0; m < a.rows; ++m) {
        const auto* left = reinterpret_cast<const float*>(a.row(m));
        const auto* right = reinterpret_cast<const float*>(b.row(m));
        for (std::size_t i = 0; i < sums.size(); ++i) {
            const double difference = left[i] - right[i];
            sums[i] += difference * difference;
        }
    }
    for (std::size_t k = 0; k < a.columns; ++k) {
        out[k] = (sums[2 * k] + sums[2 * k + 1]) / static_cast<double>(a.rows);
    }
}

}  // namespace mmimo
