#include "mmimo/residual.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <vector>

#include "mmimo/direct_product.h"
#include "mmimo/lane_product.h"

namespace mmimo {
namespace {

using std::size_t;

constexpr double kHalfPi = 1.57079632679489662;
constexpr double kInfinity = std::numeric_limits<double>::infinity();
// With fewer dimensions free of users, the residual says more about them than about the noise.
constexpr double kLeastDimensions = 0.9;
// A frame with so many times the usual excess is no reason to expect another.
constexpr double kSpike = 10;

// An excess counts when its logarithm is beyond this many deviations, and beyond 1 dB.
constexpr double kDeviations = 4.5;
constexpr double kDeadBand = 0.23;

/// `ratio` where it differs from 1 beyond doubt, and else 1. So it is 1 for a NaN.
double significant(double ratio, double variance) {
    const double limit = kDeviations * std::sqrt(variance) + kDeadBand;
    if (std::abs(ratio - 1) < limit * std::min(ratio, 1.0)) {
        return 1;  // as nearly always, and without the root
    }
    // The cube root of a chi-squared variable is nearly normal (Wilson and Hilferty).
    const bool beyond = 3 * std::abs(std::cbrt(ratio) - 1) > limit;
    return beyond && ratio < kInfinity ? std::max(ratio, 1e-12) : 1;
}

/// The median of a chi-squared variable lies low. A NaN ranks last.
double unbiased_for_median(double value, double variance) {
    const double raised = value / (1 - std::min(variance, 1.0) / 3);
    return std::fmin(raised, kInfinity);
}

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

}  // namespace

ResidualMeter::ResidualMeter(const DetectedFrames& frames, const Comb& comb, const Residuals& out)
    : frames_(frames),
      comb_(comb),
      out_(out),
      n_symbols_((frames.data.columns - comb.first_symbol - 1) / comb.symbol_step + 1),
      sums_(2 * comb.carriers.rows * comb.carriers.columns * frames.data.rows) {}

template <typename Product>
void ResidualMeter::measure(size_t frame, size_t tooth, bool zero_forced, Product product) {
    const size_t n_rows = frames_.data.rows;
    const size_t n_users = frames_.symbols.rows;
    const size_t index = frame * comb_.carriers.columns + tooth;
    const size_t carrier = comb_.carriers.row(frame)[tooth];
    thread_local AlignedVector<Sample> scratch;
    Sample* room = room_for((2 * n_rows + n_users) * n_symbols_, scratch);
    const SampleMatrix y{room, n_rows, n_symbols_, n_symbols_};
    const SampleMatrix fit{y.row(n_rows), n_rows, n_symbols_, n_symbols_};
    const SampleMatrix x{fit.row(n_rows), n_users, n_symbols_, n_symbols_};
    pick_symbols(frames_.data, frame, carrier, comb_, y);
    pick_symbols(frames_.symbols, frame, carrier, comb_, x);

    double explained = 0;
    double n_sending = 0;
    for (size_t k = 0; k < n_users; ++k) {
        const float sinr = frames_.sinr[(frame * n_users + k) * frames_.data.n_carriers + carrier];
        float share = 1 - 1 / (1 + sinr);
        share = zero_forced && share > 0 ? 1 : share;
        const float amplitude = share * static_cast<float>(std::sqrt(frames_.powers[k]));
        std::for_each(x.row(k), x.row(k + 1), [&](Sample& symbol) { symbol *= amplitude; });
        explained += share;
        n_sending += x.row(k)[0] != Sample() ? 1 : 0;
    }
    // A port's noise is in the symbols too, and so agrees with itself: by the symbols' mean squared
    // error times noise / v, which is about a half. Where that error is large, this does not hold.
    const double symbol_error = 1 - explained / n_sending;
    const auto own =
        static_cast<float>(symbol_error > 0 && symbol_error < 0.1 ? symbol_error / 2 : 0);

    product(ConstSampleMatrix{x.data, n_users, n_symbols_, n_symbols_}, fit);
    float* errors = &sums_[2 * index * n_rows];
    float* signals = errors + n_rows;
    double total = 0;
    for (size_t m = 0; m < n_rows; ++m) {
        float error = 0;
        float signal = 0;
        for (size_t t = 0; t < n_symbols_; ++t) {
            const Sample fitted = fit.row(m)[t];
            const Sample rest = y.row(m)[t] - fitted;
            error += rest.real() * rest.real() + rest.imag() * rest.imag();
            const Sample heard = y.row(m)[t] - own * fitted;
            signal += heard.real() * fitted.real() + heard.imag() * fitted.imag();
        }
        total += errors[m] = error;
        signals[m] = signal;
    }
    const double dimensions = static_cast<double>(frames_.n_ports) - explained;
    const double free = dimensions > kLeastDimensions ? dimensions : std::nan("");
    const auto count = static_cast<double>(n_symbols_);
    out_.excess[index] =
        total / (count * free * frames_.noise[frame * frames_.data.n_carriers + carrier]);
    // The estimate's error, up to half of v, is the same in all symbols and does not average out_.
    out_.variance[index] = (1 / count + 0.5 / static_cast<double>(n_users)) / free;
}

void ResidualMeter::measure_flat(size_t frame, const Sample* h, bool zero_forced) {
    measure(frame, 0, zero_forced, [&](ConstSampleMatrix x, SampleMatrix fit) {
        multiply_once({h, fit.rows, x.rows, x.rows}, x, fit);
    });
}

void ResidualMeter::measure_group(size_t frame, size_t group, const LaneMatrix& h,
                                  bool zero_forced) {
    for (size_t tooth = 0; tooth < comb_.carriers.columns; ++tooth) {
        const auto carrier = static_cast<size_t>(comb_.carriers.row(frame)[tooth]);
        if (carrier / kGroup == group) {
            measure(frame, tooth, zero_forced, [&](ConstSampleMatrix x, SampleMatrix fit) {
                multiply_lane(h, carrier % kGroup, x, fit);
            });
        }
    }
}

void ResidualMeter::finish() const {
    const size_t n_rows = frames_.data.rows;
    const size_t n_read = comb_.carriers.columns;
    const float weight = 1 / static_cast<float>(n_read * n_symbols_);
    std::fill_n(out_.errors, comb_.carriers.rows * n_rows, 0.0F);
    std::fill_n(out_.signals, comb_.carriers.rows * n_rows, 0.0F);
    for (size_t index = 0; index < comb_.carriers.rows * n_read; ++index) {
        const size_t row = index / n_read * n_rows;
        for (size_t m = 0; m < n_rows; ++m) {
            out_.errors[row + m] += weight * sums_[2 * index * n_rows + m];
            out_.signals[row + m] += weight * sums_[(2 * index + 1) * n_rows + m];
        }
    }
}

void correct_excess(const double* excess, const double* variance, const std::int64_t* carriers,
                    size_t count, double* lasting, size_t n_carriers) {
    std::vector<double> changes(count);
    std::vector<double> ranked(count);
    for (size_t c = 0; c < count; ++c) {
        changes[c] = excess[c] / lasting[carriers[c]];
        ranked[c] = unbiased_for_median(changes[c], variance[c]);
    }
    double common = significant(changes[0], variance[0]);
    if (count > 1) {
        const auto middle = ranked.begin() + static_cast<std::ptrdiff_t>(count / 2);
        std::nth_element(ranked.begin(), middle, ranked.end());
        const double total = std::accumulate(variance, variance + count, 0.0);
        common = significant(*middle, total * kHalfPi / static_cast<double>(count * count));
    }
    std::for_each(lasting, lasting + n_carriers, [&](double& value) { value *= common; });
    for (size_t c = 0; c < count && count > 1; ++c) {
        lasting[carriers[c]] *= significant(changes[c] / common, 2 * variance[c]);
    }
}

double median(std::vector<double>& values) {
    const auto upper = values.begin() + static_cast<std::ptrdiff_t>(values.size() / 2);
    std::nth_element(values.begin(), upper, values.end());
    const double lower = values.size() % 2 == 1 ? *upper : *std::max_element(values.begin(), upper);
    return *upper / 2 + lower / 2;
}

bool learn_profile(const double* excess, const double* variance,
                   MatrixView<const std::int64_t> carriers, double* profile, size_t n_carriers) {
    const size_t count = carriers.columns;
    std::vector<double> totals, ranked;
    for (size_t f = 0; f < carriers.rows; ++f) {
        totals.push_back(std::accumulate(excess + f * count, excess + (f + 1) * count, 0.0));
        if (std::isfinite(totals.back())) {
            ranked.push_back(totals.back());
        }
    }
    if (ranked.empty()) {
        return false;
    }
    const double most = kSpike * median(ranked);
    std::vector<double> visits(n_carriers);
    std::fill_n(profile, n_carriers, 0.0);
    double typical = 0, n_values = 0;
    for (size_t f = 0; f < carriers.rows; ++f) {
        for (size_t c = 0; c < count && std::isfinite(totals[f]) && totals[f] <= most; ++c) {
            profile[carriers.row(f)[c]] += excess[f * count + c];
            ++visits[carriers.row(f)[c]];
            typical += variance[f * count + c];
            ++n_values;
        }
    }
    typical /= n_values;
    ranked.clear();
    for (size_t s = 0; s < n_carriers; ++s) {
        if (visits[s] > 0) {
            profile[s] /= visits[s];
            ranked.push_back(unbiased_for_median(profile[s], typical / visits[s]));
        }
    }
    const double common = ranked.empty() ? 1 : significant(median(ranked), typical / n_values);
    for (size_t s = 0; s < n_carriers; ++s) {
        const bool seen = visits[s] > 0;
        profile[s] =
            common * (seen ? significant(profile[s] / common, 2 * typical / visits[s]) : 1);
    }
    return true;
}

}  // namespace mmimo
