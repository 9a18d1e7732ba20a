#include "mmimo/residual.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <vector>

#include "mmimo/direct_product.h"
#include "mmimo/workers.h"

namespace mmimo {
namespace {

using std::size_t;

constexpr double kHalfPi = 1.57079632679489662;
constexpr double kInfinity = std::numeric_limits<double>::infinity();

/// Fills `out`, a row of which has as many symbols as the comb reads.
void pick_symbols(const CarrierArray<const Sample>& from, size_t frame, size_t carrier,
                  const Comb& comb, SampleMatrix out) {
    const size_t step = from.carriers_last ? from.n_carriers : 1;
    const Sample* matrix =
        from.frame(frame) + carrier * (from.carriers_last ? 1 : from.rows * from.columns);
    for (size_t r = 0; r < out.rows; ++r) {
        for (size_t t = 0; t < out.columns; ++t) {
            out.row(r)[t] =
                matrix[(r * from.columns + comb.first_symbol + t * comb.symbol_step) * step];
        }
    }
}

/// One subcarrier of one frame. `errors` and `signals` get each port's sums over its symbols.
void measure_one(const DetectedFrames& frames, const Comb& comb, size_t n_symbols, size_t index,
                 const Residuals& out, float* errors, float* signals) {
    const size_t n_rows = frames.data.rows;
    const size_t n_users = frames.symbols.rows;
    const size_t frame = index / comb.carriers.columns;
    const size_t carrier = comb.carriers.row(frame)[index % comb.carriers.columns];
    thread_local AlignedVector<Sample> scratch;
    Sample* room = room_for((2 * n_rows + n_users) * n_symbols, scratch);
    const SampleMatrix y{room, n_rows, n_symbols, n_symbols};
    const SampleMatrix fit{y.row(n_rows), n_rows, n_symbols, n_symbols};
    const SampleMatrix x{fit.row(n_rows), n_users, n_symbols, n_symbols};
    pick_symbols(frames.data, frame, carrier, comb, y);
    pick_symbols(frames.symbols, frame, carrier, comb, x);

    double explained = 0;
    double n_sending = 0;
    for (size_t k = 0; k < n_users; ++k) {
        const float sinr = frames.sinr[(frame * n_users + k) * frames.data.n_carriers + carrier];
        float share = 1 - 1 / (1 + sinr);
        share = frames.zero_forced[frame] && share > 0 ? 1 : share;
        const float amplitude = share * static_cast<float>(std::sqrt(frames.powers[k]));
        std::for_each(x.row(k), x.row(k + 1), [&](Sample& symbol) { symbol *= amplitude; });
        explained += share;
        n_sending += x.row(k)[0] != Sample() ? 1 : 0;
    }
    // A port's noise is in the symbols too, and so agrees with itself: by the symbols' mean squared
    // error times noise / v, which is about a half. Where that error is large, this does not hold.
    const double symbol_error = 1 - explained / n_sending;
    const auto own =
        static_cast<float>(symbol_error > 0 && symbol_error < 0.1 ? symbol_error / 2 : 0);

    multiply_once({frames.h + index * n_rows * n_users, n_rows, n_users, n_users},
                  {x.data, n_users, n_symbols, n_symbols}, fit);
    double total = 0;
    for (size_t m = 0; m < n_rows; ++m) {
        float error = 0;
        float signal = 0;
        for (size_t t = 0; t < n_symbols; ++t) {
            const Sample fitted = fit.row(m)[t];
            const Sample rest = y.row(m)[t] - fitted;
            error += rest.real() * rest.real() + rest.imag() * rest.imag();
            const Sample heard = y.row(m)[t] - own * fitted;
            signal += heard.real() * fitted.real() + heard.imag() * fitted.imag();
        }
        total += errors[m] = error;
        signals[m] = signal;
    }
    const double dimensions = static_cast<double>(frames.n_ports) - explained;
    const double free = dimensions > frames.least_dimensions ? dimensions : std::nan("");
    const auto count = static_cast<double>(n_symbols);
    out.excess[index] = total / (count * free * frames.noise[index]);
    // The estimate's error, up to half of v, is the same in all symbols and does not average out.
    out.variance[index] = (1 / count + 0.5 / static_cast<double>(n_users)) / free;
}

}  // namespace

void measure_residuals(const DetectedFrames& frames, const Comb& comb, const Residuals& out) {
    const size_t n_rows = frames.data.rows;
    const size_t n_read = comb.carriers.columns;
    const size_t n_items = comb.carriers.rows * n_read;
    const size_t n_symbols = (frames.data.columns - comb.first_symbol - 1) / comb.symbol_step + 1;
    std::vector<float> sums(2 * n_items * n_rows);
    // A sample that is picked costs a miss in the cache.
    const size_t grain = items_for(n_rows * n_symbols * (4 * frames.symbols.rows + 64));
    parallel_ranges(n_items, grain, [&](size_t begin, size_t end) {
        for (size_t index = begin; index < end; ++index) {
            float* errors = &sums[2 * index * n_rows];
            measure_one(frames, comb, n_symbols, index, out, errors, errors + n_rows);
        }
    });
    const float weight = 1 / static_cast<float>(n_read * n_symbols);
    std::fill_n(out.errors, comb.carriers.rows * n_rows, 0.0F);
    std::fill_n(out.signals, comb.carriers.rows * n_rows, 0.0F);
    for (size_t index = 0; index < n_items; ++index) {
        const size_t row = index / n_read * n_rows;
        for (size_t m = 0; m < n_rows; ++m) {
            out.errors[row + m] += weight * sums[2 * index * n_rows + m];
            out.signals[row + m] += weight * sums[(2 * index + 1) * n_rows + m];
        }
    }
}

double Significance::operator()(double ratio, double variance) const {
    // The cube root of a chi-squared variable is nearly normal (Wilson and Hilferty).
    const bool beyond =
        3 * std::abs(std::cbrt(ratio) - 1) > deviations * std::sqrt(variance) + dead_band;
    return beyond && ratio < kInfinity ? std::max(ratio, 1e-12) : 1;
}

void correct_excess(const Significance& significant, const double* excess, const double* variance,
                    const std::int64_t* carriers, size_t count, double* lasting,
                    size_t n_carriers) {
    std::vector<double> changes(count);
    std::vector<double> ranked(count);
    for (size_t c = 0; c < count; ++c) {
        changes[c] = excess[c] / lasting[carriers[c]];
        // The median of a chi-squared variable lies low.
        const double raised = changes[c] / (1 - std::min(variance[c], 1.0) / 3);
        ranked[c] = std::fmin(raised, kInfinity);  // a NaN ranks last
    }
    double common = significant(changes[0], variance[0]);
    if (count > 1) {
        const auto median = ranked.begin() + static_cast<std::ptrdiff_t>(count / 2);
        std::nth_element(ranked.begin(), median, ranked.end());
        const double total = std::accumulate(variance, variance + count, 0.0);
        common = significant(*median, total * kHalfPi / static_cast<double>(count * count));
    }
    std::for_each(lasting, lasting + n_carriers, [&](double& value) { value *= common; });
    for (size_t c = 0; c < count && count > 1; ++c) {
        lasting[carriers[c]] *= significant(changes[c] / common, 2 * variance[c]);
    }
}

}  // namespace mmimo
