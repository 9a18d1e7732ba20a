#include "mmimo/known_signal.h"

#include <algorithm>
#include <vector>

#include "mmimo/aligned.h"
#include "mmimo/direct_product.h"
#include "mmimo/fft.h"

namespace mmimo {

using std::size_t;

void correlate_spectra(ConstSampleMatrix spectra, const Sample* matched, SampleMatrix out) {
    const size_t size = spectra.columns;
    const Fft<float> inverse(size, FftDirection::kInverse);
    thread_local AlignedVector<Sample> product_memory;
    thread_local AlignedVector<Sample> delay_memory;
    Sample* product = room_for(size, product_memory);
    Sample* delays = room_for(size, delay_memory);
    for (size_t m = 0; m < spectra.rows; ++m) {
        // Written out, as the operator's care for infinities keeps the loop from being vectorised.
        const auto* a = reinterpret_cast<const float*>(spectra.row(m));
        const auto* b = reinterpret_cast<const float*>(matched);
        auto* c = reinterpret_cast<float*>(product);
        for (size_t i = 0; i < 2 * size; i += 2) {
            c[i] = a[i] * b[i] - a[i + 1] * b[i + 1];
            c[i + 1] = a[i] * b[i + 1] + a[i + 1] * b[i];
        }
        inverse(product, delays);
        std::copy_n(delays, out.columns, out.row(m));
    }
}

void correlate_comb(ConstSampleMatrix y, const Sample* weights, size_t count, size_t step,
                    SampleMatrix out) {
    for (size_t m = 0; m < y.rows; ++m) {
        multiply_once({weights, 1, count, count}, {y.row(m), count, out.columns, step},
                      {out.row(m), 1, out.columns, out.columns});
    }
}

void median_power(const Sample* correlations, size_t n_excerpts, size_t n_antennas, size_t n_delays,
                  float* out) {
    std::vector<float> powers(n_excerpts * n_delays);
    for (size_t row = 0; row < n_excerpts * n_antennas; ++row) {
        float* sums = powers.data() + row / n_antennas * n_delays;
        for (size_t d = 0; d < n_delays; ++d) {
            sums[d] += std::norm(correlations[row * n_delays + d]);
        }
    }
    // A selection sort of all delays at once, which has no branches to mispredict.
    const size_t middle = (n_excerpts - 1) / 2;
    for (size_t low = 0; low <= middle; ++low) {
        for (size_t high = low + 1; high < n_excerpts; ++high) {
            for (size_t d = 0; d < n_delays; ++d) {
                const float a = powers[low * n_delays + d], b = powers[high * n_delays + d];
                powers[low * n_delays + d] = std::min(a, b);
                powers[high * n_delays + d] = std::max(a, b);
            }
        }
    }
    for (size_t d = 0; d < n_delays; ++d) {
        out[d] = powers[middle * n_delays + d] / static_cast<float>(n_antennas);
    }
}

void add_through_taps(const Sample* signal, size_t length, const std::int64_t* starts,
                      ConstSampleMatrix taps, SampleMatrix y) {
    // So many samples of two dozen delayed copies stay in the first-level cache.
    constexpr size_t kPiece = 128;
    AlignedVector<Sample> copies(taps.columns * kPiece);
    AlignedVector<Sample> sums(y.rows * kPiece);
    for (size_t first = 0; first < y.columns; first += kPiece) {
        const size_t width = std::min(kPiece, y.columns - first);
        const auto end = static_cast<std::int64_t>(width);
        for (size_t p = 0; p < taps.columns; ++p) {
            const std::int64_t from = starts[p] + static_cast<std::int64_t>(first);
            const auto low = std::clamp<std::int64_t>(-from, 0, end);
            const auto high = std::clamp(static_cast<std::int64_t>(length) - from, low, end);
            Sample* copy = copies.data() + p * kPiece;
            std::fill(copy, copy + low, Sample());
            if (low < high) {
                std::copy_n(signal + from + low, high - low, copy + low);
            }
            std::fill(copy + high, copy + end, Sample());
        }
        multiply_once(taps, {copies.data(), taps.columns, width, kPiece},
                      {sums.data(), y.rows, width, kPiece});
        for (size_t m = 0; m < y.rows; ++m) {
            auto* target = reinterpret_cast<float*>(y.row(m) + first);
            const auto* sum = reinterpret_cast<const float*>(sums.data() + m * kPiece);
            for (size_t i = 0; i < 2 * width; ++i) {
                target[i] += sum[i];
            }
        }
    }
}

}  // namespace mmimo
