#include "mmimo/tap_matching.h"

#include <algorithm>
#include <cmath>

namespace mmimo {
namespace {

using std::size_t;

constexpr double kPi = 3.141592653589793;
// The delay is searched over so many resolution cells, of one over the bandwidth, either way.
constexpr double kSearchCells = 6;
constexpr size_t kStepsPerTap = 8;

double sinc(double x) { return x == 0 ? 1 : std::sin(kPi * x) / (kPi * x); }

/// The best factor on the prediction at each lag.
class Factors {
public:
    explicit Factors(Correlation<double> sums)
        : sums_(sums), empty_(!(sums.energy() > 1e-30)), scale_(empty_ ? 1 : 1 / sums.energy()) {}

    std::complex<double> at(size_t lag) const {
        return {sums_.real(lag) * scale_, sums_.imaginary(lag) * scale_};
    }

    /// Wherever the user has gone, its own uncertainty has gone with it.
    double variance(size_t lag) const {
        return scaled(std::max(sums_.spread(lag), sums_.spread(sums_.reach)));
    }

    UserMatch match(std::complex<double> factor, double variance, double delay, double skew) const {
        return {factor, variance, scaled(sums_.foreign()),
                delay,  skew,     sums_.uncertainty() * scale_};
    }

private:
    double scaled(double variance) const {
        return empty_ ? 1e30 : variance * scale_ * scale_ + 1e-12;
    }

    Correlation<double> sums_;
    bool empty_;
    double scale_;
};

}  // namespace

TapMatcher::TapMatcher(CircleBand band, size_t pulse_reach) : pulse_reach_(pulse_reach) {
    const double cell =
        static_cast<double>(band.grid) / static_cast<double>(band.n_subcarriers + 1);
    roll_off_ = 1 - 1 / cell;
    curvature_ = kPi * kPi / (3 * cell * cell);
    const double flank = std::max(std::nearbyint(0.7 * cell), 1.0);
    flank_ = static_cast<size_t>(flank);
    steepness_ = (sinc(flank / cell) - std::cos(kPi * flank / cell)) / flank;
    span_ = std::max<size_t>(std::min(static_cast<size_t>(kSearchCells * cell), band.grid / 4), 1);
    n_delays_ = 2 * span_ * kStepsPerTap + 1;

    const size_t reach = reach_anywhere();
    std::vector<double> totals(n_delays_);
    for (size_t lag = 0; lag <= 2 * reach; ++lag) {
        const double offset = static_cast<double>(lag) - static_cast<double>(reach);
        for (size_t step = 0; step < n_delays_; ++step) {
            pulses_.push_back(pulse(offset - delay_at(step)));
            totals[step] += pulses_.back() * pulses_.back();
        }
    }
    for (size_t i = 0; i < pulses_.size(); ++i) {
        weights_.push_back(pulses_[i] * pulses_[i] / totals[i % n_delays_]);
    }
}

/// A raised cosine that is flat within the band, as in delay_profiles.py.
double TapMatcher::pulse(double offset) const {
    const double scaled = roll_off_ * offset;
    const double value = sinc(offset) * kPi / 4 * (sinc(scaled + 0.5) + sinc(scaled - 0.5));
    return std::abs(offset) <= static_cast<double>(pulse_reach_) ? value : 0;
}

double TapMatcher::delay_at(size_t step) const {
    return static_cast<double>(step) / kStepsPerTap - static_cast<double>(span_);
}

UserMatch TapMatcher::in_place(Correlation<double> sums) const {
    const Factors factors(sums);
    const std::complex<double> factor = factors.at(flank_);
    const double lopsided =
        std::real((factors.at(2 * flank_) - factors.at(0)) * std::polar(1.0, -std::arg(factor)));
    const double slope = std::max(2 * steepness_ * std::abs(factor), std::abs(lopsided));
    const double spread = (factors.variance(0) + factors.variance(2 * flank_)) / 2;
    return factors.match(factor, factors.variance(flank_), lopsided / (slope + 1e-30),
                         lopsided * lopsided / spread);
}

UserMatch TapMatcher::anywhere(Correlation<double> sums, double usual, double most) const {
    const Factors factors(sums);
    std::vector<std::complex<double>> values(n_delays_);
    std::vector<double> variances(n_delays_), powers(n_delays_), scores(n_delays_);
    for (size_t lag = 0; lag <= 2 * sums.reach; ++lag) {
        const std::complex<double> factor = factors.at(lag);
        const double variance = factors.variance(lag);
        for (size_t step = 0; step < n_delays_; ++step) {
            values[step] += factor * pulses_[lag * n_delays_ + step];
            variances[step] += variance * weights_[lag * n_delays_ + step];
        }
    }
    for (size_t step = 0; step < n_delays_; ++step) {
        powers[step] = std::norm(values[step]);
        const double cost = std::min(delay_at(step) * delay_at(step) / (2 * usual), most);
        scores[step] = powers[step] / variances[step] - cost;
    }
    const size_t lobe = std::max_element(scores.begin(), scores.end()) - scores.begin();
    // That chose the lobe. Its top is where the correlation alone is largest.
    const size_t near = flank_ * kStepsPerTap;
    const double* top = std::max_element(powers.data() + lobe - std::min(lobe, near),
                                         powers.data() + std::min(lobe + near + 1, n_delays_));
    const size_t best = std::clamp<size_t>(top - powers.data(), 1, n_delays_ - 2);
    const double left = powers[best - 1], middle = powers[best], right = powers[best + 1];
    const double bend = std::max(2 * middle - left - right, std::abs(right - left));
    const double delay = delay_at(best) + (right - left) / (2 * bend + 1e-300) / kStepsPerTap;
    const double skew = 2 * std::min(curvature_ * delay * delay, 1.0) * middle / variances[best];
    return factors.match(values[best], variances[best], delay, skew);
}

std::vector<float> TapMatcher::delay_filter(double delay) const {
    std::vector<float> filter(2 * pulse_reach_ + 3);
    for (size_t j = 0; j < filter.size(); ++j) {
        const double offset = static_cast<double>(j) - static_cast<double>(pulse_reach_ + 1);
        filter[j] = static_cast<float>(pulse(offset - delay));
    }
    return filter;
}

}  // namespace mmimo
