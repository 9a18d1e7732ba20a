#include "mmimo/carriers.h"

#include <algorithm>
#include <cstring>

namespace mmimo {

void pick_carriers(ConstSampleMatrix spectra, const std::int64_t* bins, const Sample* factors,
                   SampleMatrix out) {
    // Rows are often a power of two apart and so share few cache sets. A tile takes whole lines.
    constexpr std::size_t kTile = 16;
    float tile[kTile][2 * kTile];
    for (std::size_t row = 0; row < spectra.rows; row += kTile) {
        const std::size_t n_rows = std::min(kTile, spectra.rows - row);
        for (std::size_t first = 0; first < out.rows; first += kTile) {
            const std::size_t count = std::min(kTile, out.rows - first);
            for (std::size_t r = 0; r < n_rows; ++r) {
                for (std::size_t s = 0; s < count; ++s) {
                    std::memcpy(&tile[s][2 * r], spectra.row(row + r) + bins[first + s],
                                sizeof(Sample));
                }
            }
            for (std::size_t s = 0; s < count; ++s) {
                const Sample factor = factors[first + s];
                auto* target = reinterpret_cast<float*>(out.row(first + s) + row);
                if (first + s + kTile < out.rows) {
                    __builtin_prefetch(target + 2 * kTile * out.stride, 1);
                    __builtin_prefetch(target + 2 * kTile * out.stride + n_rows, 1);
                }
                for (std::size_t i = 0; i < 2 * n_rows; i += 2) {
                    target[i] = tile[s][i] * factor.real() - tile[s][i + 1] * factor.imag();
                    target[i + 1] = tile[s][i] * factor.imag() + tile[s][i + 1] * factor.real();
                }
            }
        }
    }
}

}  // namespace mmimo
