#include "mmimo/decisions.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace mmimo {
namespace {

using std::size_t;
using Phasor = std::complex<double>;

constexpr double kTurn = 6.283185307179586;
constexpr int kMostBits = 10;
// Prior deviations: of the channel estimate's own phase, and of the turn over all T symbols.
constexpr double kStartDeviation = 0.1;
constexpr double kSweepDeviation = 0.15 * kTurn;
// A claim of over 30 dB would let the first few symbols outweigh the prior on the slope.
constexpr float kMostTrusted = 1000;
constexpr int kRefinements = 2;

Sample times(Sample a, Sample b) {  // std::complex would check each product for NaN
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

/// One axis of a square QAM of unit power.
class Axis {
public:
    Axis() = default;
    explicit Axis(int bits)
        : last_(static_cast<float>((1 << bits / 2) - 1)),
          spacing_(std::sqrt(6 / static_cast<float>((1 << bits) - 1))),
          per_spacing_(1 / spacing_) {}

    float nearest(float x) const { return level(whole(position(x) + 0.5F, last_)); }

    /// The posterior mean between the two nearest levels, with tanh as a clipped line.
    float expected(float x, float sinr) const {
        const float middle = whole(position(x), last_ - 1) + 0.5F;
        const float lean = 0.4F * sinr * spacing_ * spacing_ * (position(x) - middle);
        return level(middle + std::clamp(lean, -0.5F, 0.5F));
    }

    /// The angle by which a corner point can turn before it is decided wrongly, roughly.
    double margin() const { return 0.8 / last_; }

private:
    static float whole(float x, float most) {
        return static_cast<float>(static_cast<int>(std::clamp(x, 0.0F, most)));
    }
    float position(float x) const { return x * per_spacing_ + last_ / 2; }
    float level(float index) const { return (index - last_ / 2) * spacing_; }

    float last_ = 1;
    float spacing_ = 1;
    float per_spacing_ = 1;
};

const std::array<Axis, kMostBits / 2 + 1> kAxes = {Axis(),  Axis(2), Axis(4),
                                                   Axis(6), Axis(8), Axis(10)};

/// Calls visit(symbol times `back`, its bits, its SINR) for what is usable in row `t`.
template <typename Visit>
void visit_row(const UserSymbols& symbols, size_t t, Phasor back, Visit visit) {
    const std::uint8_t* row = symbols.bits + static_cast<std::ptrdiff_t>(t) * symbols.bits_row_step;
    for (size_t s = symbols.first_carrier; s < symbols.values.columns; s += symbols.carrier_step) {
        const int bits = row[static_cast<std::ptrdiff_t>(s) * symbols.bits_column_step];
        const Sample z = times(symbols.values.row(t)[s], Sample(back));
        if (bits >= 2 && bits <= kMostBits && symbols.sinr[s] > 0 &&
            std::isfinite(z.real() * z.real() + z.imag() * z.imag())) {
            visit(z, bits, symbols.sinr[s]);
        }
    }
}

/// Weighted least squares for a line, with the priors as its first two equations.
class LineFit {
public:
    LineFit(double lead, size_t n_rows, double likely_slope) {
        add(-lead, 0, 1 / (kStartDeviation * kStartDeviation));
        const double weight = std::pow(static_cast<double>(n_rows) / kSweepDeviation, 2);
        tt_ += weight;
        t_phase_ += weight * likely_slope;
    }

    /// Adds the phase that row `t` shows. `back` is exp(-j guess).
    void observe(const UserSymbols& symbols, size_t t, double guess, Phasor back) {
        float pull = 0;
        float weight = 0;
        visit_row(symbols, t, back, [&](Sample z, int bits, float claimed) {
            const float sinr = std::min(claimed, kMostTrusted);
            const float real = kAxes[bits / 2].expected(z.real(), sinr);
            const float imaginary = kAxes[bits / 2].expected(z.imag(), sinr);
            pull += 2 * sinr * (z.imag() * real - z.real() * imaginary);
            weight += 2 * sinr * std::max(z.real() * real + z.imag() * imaginary, 0.0F);
        });
        if (weight > 0 && std::isfinite(weight + pull)) {
            add(static_cast<double>(t), guess + pull / weight, weight);
        }
    }

    PhaseLine line() const {
        const double slope = (ones_ * t_phase_ - t_ * phase_) / (ones_ * tt_ - t_ * t_);
        return {(phase_ - slope * t_) / ones_, slope};
    }

private:
    void add(double t, double phase, double weight) {
        ones_ += weight;
        t_ += weight * t;
        tt_ += weight * t * t;
        phase_ += weight * phase;
        t_phase_ += weight * t * phase;
    }

    double ones_ = 0;
    double t_ = 0;
    double tt_ = 0;
    double phase_ = 0;
    double t_phase_ = 0;
};

/// Calls step(t, phase, exp(-j phase)) for rows `begin` to `end` of a line.
template <typename Step>
void along(PhaseLine line, size_t begin, size_t end, Step step) {
    Phasor back = std::polar(1.0, -line.start - line.slope * static_cast<double>(begin));
    const Phasor advance = std::polar(1.0, -line.slope);
    for (size_t t = begin; t < end; ++t, back *= advance) {
        step(t, line.start + line.slope * static_cast<double>(t), back);
    }
}

/// Decides ever longer stretches, each along the line of all before it. Then decides all again.
PhaseLine follow(const UserSymbols& symbols, double lead, double likely_slope) {
    const size_t n_rows = symbols.values.rows;
    LineFit fit(lead, n_rows, likely_slope);
    const auto observe = [&](size_t t, double guess, Phasor back) {
        fit.observe(symbols, t, guess, back);
    };
    for (size_t begin = 0, end = 1; begin < n_rows; begin = end, end += 1 + end / 4) {
        along(fit.line(), begin, std::min(end, n_rows), observe);
    }
    for (int pass = 0; pass < kRefinements; ++pass) {
        const PhaseLine line = fit.line();
        fit = LineFit(lead, n_rows, 0);
        along(line, 0, n_rows, observe);
    }
    return fit.line();
}

}  // namespace

PhaseLine fit_phase(const UserSymbols& symbols, double lead) {
    PhaseLine best = follow(symbols, lead, 0);
    DecisionError least = decision_error(symbols, best);
    // Behind long pilots the first symbol may already be turned too far to decide, so other
    // starts are tried. Past an eighth of a turn a square QAM cannot be told from itself.
    const double reach =
        std::min(kSweepDeviation * lead / static_cast<double>(symbols.values.rows), kTurn / 8);
    const double margin = kAxes[least.bits / 2].margin();
    for (int step = 1; least.count > 0 && (step - 0.25) * margin < reach; ++step) {
        for (const double angle : {step * margin, -step * margin}) {
            const PhaseLine line = follow(symbols, lead, angle / lead);
            const DecisionError error = decision_error(symbols, line);
            if (error.mean_square < 0.8 * least.mean_square && std::abs(line.start) < kTurn / 8) {
                best = line;
                least = error;
            }
        }
    }
    return best;
}

DecisionError decision_error(const UserSymbols& symbols, PhaseLine line) {
    DecisionError error;
    along(line, 0, symbols.values.rows, [&](size_t t, double /*phase*/, Phasor back) {
        visit_row(symbols, t, back, [&](Sample z, int bits, float /*sinr*/) {
            if (bits > error.bits) {
                error = {0, 0, bits};
            }
            if (bits == error.bits) {
                const float real = z.real() - kAxes[bits / 2].nearest(z.real());
                const float imaginary = z.imag() - kAxes[bits / 2].nearest(z.imag());
                error.mean_square += real * real + imaginary * imaginary;
                ++error.count;
            }
        });
    });
    error.mean_square /= static_cast<double>(std::max<size_t>(error.count, 1));
    return error;
}

void remove_phase(SampleMatrix symbols, PhaseLine line) {
    along(line, 0, symbols.rows, [&](size_t t, double /*phase*/, Phasor back) {
        const Sample factor(back);
        Sample* row = symbols.row(t);
        for (size_t s = 0; s < symbols.columns; ++s) {
            row[s] = times(row[s], factor);
        }
    });
}

}  // namespace mmimo
