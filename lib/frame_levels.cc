#include "mmimo/frame_levels.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "mmimo/fft.h"
#include "mmimo/workers.h"

namespace mmimo {
namespace {

using std::size_t;

constexpr size_t kTypicalCarriers = 16;

template <typename Use>
void for_typical_carriers(size_t n_carriers, Use use) {
    const size_t step = std::max<size_t>(n_carriers / kTypicalCarriers, 1);
    for (size_t s = n_carriers / (2 * kTypicalCarriers); s < n_carriers; s += step) {
        use(s);
    }
}

float squared(Sample value) { return value.real() * value.real() + value.imag() * value.imag(); }

/// In several sums, which the compiler can keep in one vector.
float mean_power(const Sample* samples, size_t count) {
    constexpr size_t kSums = 8;
    const auto* parts = reinterpret_cast<const float*>(samples);
    float sums[kSums] = {};
    size_t done = 0;
    for (; done + kSums <= 2 * count; done += kSums) {
        for (size_t i = 0; i < kSums; ++i) {
            sums[i] += parts[done + i] * parts[done + i];
        }
    }
    float total = (sums[0] + sums[4] + sums[1] + sums[5]) + (sums[2] + sums[6] + sums[3] + sums[7]);
    for (; done < 2 * count; ++done) {
        total += parts[done] * parts[done];
    }
    return total / static_cast<float>(count);
}

}  // namespace

void add_errors(MatrixView<const float> error_var, const double* powers, double noise_var,
                double* noise) {
    // Several rows at once, as each sum is a chain.
    constexpr size_t kRows = 4;
    for (size_t first = 0; first < error_var.rows; first += kRows) {
        const float* rows[kRows];
        double sums[kRows];
        for (size_t r = 0; r < kRows; ++r) {
            rows[r] = error_var.row(std::min(first + r, error_var.rows - 1));
            sums[r] = 0;
        }
        for (size_t k = 0; k < error_var.columns; ++k) {
            for (size_t r = 0; r < kRows; ++r) {
                sums[r] += powers[k] * rows[r][k];
            }
        }
        for (size_t r = 0; r < std::min(kRows, error_var.rows - first); ++r) {
            noise[first + r] = noise_var + sums[r];
        }
    }
}

void port_powers(const CarrierArray<const Sample>& symbols, size_t frame,
                 const std::int64_t* carriers, size_t count, size_t first, size_t step,
                 float* powers) {
    if (symbols.n_carriers == 1 && first == 0 && step == 1) {
        for (size_t port = 0; port < symbols.rows; ++port) {
            powers[port] =
                mean_power(symbols.frame(frame) + port * symbols.columns, symbols.columns);
        }
        return;
    }
    const size_t element_stride = symbols.carriers_last ? symbols.n_carriers : 1;
    const size_t carrier_stride = symbols.carriers_last ? 1 : symbols.rows * symbols.columns;
    const size_t n_read = count * ((symbols.columns - first - 1) / step + 1);
    // Each sample that is picked may miss the cache.
    parallel_ranges(symbols.rows, items_for(200 * n_read), [&](size_t port, size_t end) {
        for (; port < end; ++port) {
            float total = 0;
            for (size_t n = first; n < symbols.columns; n += step) {
                const Sample* row =
                    symbols.frame(frame) + (port * symbols.columns + n) * element_stride;
                for (size_t c = 0; c < count; ++c) {
                    total += squared(row[carriers[c] * carrier_stride]);
                }
            }
            powers[port] = total / static_cast<float>(n_read);
        }
    });
}

float typical_sinr(const float* sinr, size_t n_carriers) {
    float some[2 * kTypicalCarriers];
    size_t count = 0, n_numbers = 0;
    for_typical_carriers(n_carriers, [&](size_t s) {
        ++count;
        some[n_numbers] = sinr[s];
        n_numbers += std::isnan(sinr[s]) ? 0 : 1;
    });
    if (count / 2 >= n_numbers) {
        return std::nanf("");
    }
    std::nth_element(some, some + count / 2, some + n_numbers);
    return some[count / 2];
}

float typical_power(ConstSampleMatrix symbols) {
    float total = 0, count = 0;
    for (size_t t = 0; t < symbols.rows; ++t) {
        for_typical_carriers(symbols.columns, [&](size_t s) {
            total += squared(symbols.row(t)[s]);
            ++count;
        });
    }
    return total / count;
}

void quiet_spectra(ConstSampleMatrix samples, const std::int64_t* bins, size_t count, Sample* out) {
    const size_t size = samples.columns;
    const float scale = 1 / std::sqrt(static_cast<float>(size));
    const Fft<float> fft(size, FftDirection::kForward);
    parallel_ranges(samples.rows, items_for(kFftCost * size), [&](size_t row, size_t end) {
        thread_local AlignedVector<Sample> memory;
        Sample* spectrum = room_for(size, memory);
        for (; row < end; ++row) {
            fft(samples.row(row), spectrum);
            Sample* own = out + row * (count + 1);
            for (size_t i = 0; i < count; ++i) {
                own[i] = spectrum[bins[i]] * scale;
            }
            own[count] = spectrum[0] * (scale * scale);
        }
    });
}

}  // namespace mmimo
