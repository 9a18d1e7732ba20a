#include "mmimo/prefix_fit.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "mmimo/aligned.h"
#include "mmimo/fft.h"
#include "mmimo/streams.h"

namespace mmimo {
namespace {

using std::size_t;

// Of single-precision sums, as a share of the largest sample's power.
constexpr float kRounding = 1e-10F;

/// Copies a symbol so that its largest part is 1, and no square overflows. False if it has none.
bool copy_levelled(const Sample* symbol, size_t length, Sample* out) {
    const float peak = largest_part(symbol, length);
    const float scale = 1 / peak;
    for (size_t n = 0; n < length; ++n) {
        out[n] = symbol[n] * scale;
    }
    return std::isfinite(peak) && std::isfinite(scale);
}

/// A sliding DFT: each further sample of advance takes in y[n] and lets go of y[n + L].
void slide(const PrefixFit& fit, const Sample* symbol, const Sample* spectrum, float* leakage,
           float* mismatch) {
    std::vector<Sample> sums(fit.n_bins);
    for (size_t b = 0; b < fit.n_bins; ++b) {
        sums[b] = spectrum[fit.bins[b]];
    }
    const float unit = 1 / static_cast<float>(fit.fft_size * fit.n_bins);
    for (size_t advance = 0;; ++advance) {
        float power = 0;
        for (const Sample sum : sums) {
            power += std::norm(sum);
        }
        leakage[advance] = power * unit + kRounding;
        if (advance == fit.cp_len) {
            return;
        }
        const size_t n = fit.cp_len - 1 - advance;
        const Sample step = symbol[n] - symbol[n + fit.fft_size];
        mismatch[advance] = std::norm(step) / 2 + kRounding;
        for (size_t b = 0; b < fit.n_bins; ++b) {
            sums[b] += step * fit.twiddles[advance * fit.n_bins + b];
        }
    }
}

}  // namespace

size_t fit_prefix(const PrefixFit& fit, ConstSampleMatrix symbols) {
    const Fft<float> fft(fit.fft_size, FftDirection::kForward);
    AlignedVector<Sample> symbol(symbols.columns);
    AlignedVector<Sample> spectrum(fit.fft_size);
    std::vector<float> leakage(fit.cp_len + 1);
    std::vector<float> mismatch(fit.cp_len);
    std::fill_n(fit.leakage, leakage.size(), 0.0F);
    std::fill_n(fit.mismatch, mismatch.size(), 0.0F);
    size_t counted = 0;
    for (size_t row = 0; row < symbols.rows; ++row) {
        if (!copy_levelled(symbols.row(row), symbols.columns, symbol.data())) {
            continue;
        }
        fft(symbol.data() + fit.cp_len, spectrum.data());
        slide(fit, symbol.data(), spectrum.data(), leakage.data(), mismatch.data());
        const float weight = 1 / *std::min_element(leakage.begin(), leakage.end());
        for (size_t a = 0; a < leakage.size(); ++a) {
            fit.leakage[a] += weight * leakage[a];
        }
        for (size_t a = 0; a < mismatch.size(); ++a) {
            fit.mismatch[a] += weight * mismatch[a];
        }
        ++counted;
    }
    return counted;
}

}  // namespace mmimo
