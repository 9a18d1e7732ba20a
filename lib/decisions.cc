#include "mmimo/decisions.h"

#include <algorithm>
#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "decisions.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#ifndef MMIMO_DECISIONS_TYPES
#define MMIMO_DECISIONS_TYPES
namespace mmimo {
namespace {

constexpr double kTurn = 6.283185307179586;
constexpr std::size_t kMostLanes = 16;

/// The usable ones of a `UserSymbols`, in the order of time. Each array has a vector to spare.
struct Gathered {
    std::vector<float> real, imaginary, time, sinr;
    std::vector<float> last;            ///< the index of the highest level on an axis
    std::vector<std::size_t> row_ends;  ///< how many there are up to the end of each row
    int most_bits = 0;
};

/// Sums over symbols of a weight w, and of the pull: w times the angle off the soft decision.
struct PhaseSums {
    double weight, weight_t, weight_tt, pull, pull_t;
};

}  // namespace
}  // namespace mmimo
#endif

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;
using Tag = hn::CappedTag<float, kMostLanes>;
using Vector = hn::Vec<Tag>;

HWY_INLINE Vector All(double value) { return hn::Set(Tag(), static_cast<float>(value)); }

HWY_INLINE double Total(Vector values) { return hn::GetLane(hn::SumOfLanes(Tag(), values)); }

/// Symbols `i` on, with `line` taken out, and the axes of their square QAMs.
struct Symbols {
    HWY_INLINE Symbols(const Gathered& from, size_t i, PhaseLine line)
        : time(hn::LoadU(Tag(), &from.time[i])), last(hn::LoadU(Tag(), &from.last[i])) {
        // Taylor's series for a quarter of the angle, doubled twice.
        const Vector turns = hn::MulAdd(time, All(line.slope / kTurn), All(line.start / kTurn));
        const Vector x = (turns - hn::Round(turns)) * All(kTurn / 4);
        const Vector xx = x * x;
        Vector sine = hn::MulAdd(xx, All(-1.0 / 5040), All(1.0 / 120));
        sine = x * hn::MulAdd(xx, hn::MulAdd(xx, sine, All(-1.0 / 6)), All(1));
        Vector cosine = hn::Sqrt(hn::NegMulAdd(sine, sine, All(1)));
        for (int doubling = 0; doubling < 2; ++doubling) {
            const Vector twice = sine + sine;
            const Vector next = hn::NegMulAdd(twice, sine, All(1));
            sine = twice * cosine;
            cosine = next;
        }
        const Vector a = hn::LoadU(Tag(), &from.real[i]);
        const Vector b = hn::LoadU(Tag(), &from.imaginary[i]);
        real = hn::MulAdd(a, cosine, b * sine);
        imaginary = hn::NegMulAdd(a, sine, b * cosine);
        per_spacing = hn::Sqrt(last * (last + All(2)) * All(1.0 / 6));
        spacing = All(1) / per_spacing;
    }

    HWY_INLINE Vector Position(Vector x) const {
        return hn::MulAdd(x, per_spacing, last * All(0.5));
    }
    HWY_INLINE Vector Level(Vector index) const { return (index - last * All(0.5)) * spacing; }

    HWY_INLINE Vector Nearest(Vector x) const {
        return Level(hn::Round(hn::Min(hn::Max(Position(x), All(0)), last)));
    }

    /// The posterior mean between the two nearest levels, with tanh as a clipped line.
    HWY_INLINE Vector Expected(Vector x, Vector sinr) const {
        const Vector below = hn::Floor(hn::Min(hn::Max(Position(x), All(0)), last - All(1)));
        const Vector middle = below + All(0.5);
        const Vector lean = All(0.4) * sinr * spacing * spacing * (Position(x) - middle);
        return Level(middle + hn::Min(hn::Max(lean, All(-0.5)), All(0.5)));
    }

    Vector time, last, real, imaginary, per_spacing, spacing;
};

PhaseSums SumPhases(const Gathered& from, size_t begin, size_t end, PhaseLine line) {
    const Tag d;
    Vector w = All(0), w_t = All(0), w_tt = All(0), p = All(0), p_t = All(0);
    for (size_t i = begin; i < end; i += hn::Lanes(d)) {
        const Symbols z(from, i, line);
        const Vector sinr = hn::IfThenElseZero(hn::FirstN(d, std::min(end - i, kMostLanes)),
                                               hn::LoadU(d, &from.sinr[i]));
        const Vector a = z.Expected(z.real, sinr);
        const Vector b = z.Expected(z.imaginary, sinr);
        const Vector weight = (sinr + sinr) * hn::Max(z.real * a + z.imaginary * b, All(0));
        const Vector pull = (sinr + sinr) * (z.imaginary * a - z.real * b);
        w = w + weight;
        w_t = hn::MulAdd(weight, z.time, w_t);
        w_tt = hn::MulAdd(weight * z.time, z.time, w_tt);
        p = p + pull;
        p_t = hn::MulAdd(pull, z.time, p_t);
    }
    return {Total(w), Total(w_t), Total(w_tt), Total(p), Total(p_t)};
}

DecisionError MeasureError(const Gathered& from, PhaseLine line) {
    const Tag d;
    const size_t end = from.row_ends.back();
    const Vector largest = All((1 << from.most_bits / 2) - 1);
    Vector sum = All(0);
    size_t count = 0;
    for (size_t i = 0; i < end; i += hn::Lanes(d)) {
        const Symbols z(from, i, line);
        const auto counted =
            hn::And(hn::FirstN(d, std::min(end - i, kMostLanes)), hn::Eq(z.last, largest));
        const Vector a = z.real - z.Nearest(z.real);
        const Vector b = z.imaginary - z.Nearest(z.imaginary);
        sum = sum + hn::IfThenElseZero(counted, a * a + b * b);
        count += hn::CountTrue(d, counted);
    }
    return {Total(sum) / static_cast<double>(std::max<size_t>(count, 1)), count, from.most_bits};
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(SumPhases);
HWY_EXPORT(MeasureError);

namespace {

using std::size_t;

constexpr int kMostBits = 10;
// Prior deviations: of the channel estimate's own phase, and of the turn over all T symbols.
constexpr double kStartDeviation = 0.1;
constexpr double kSweepDeviation = 0.15 * kTurn;
// A claim of over 30 dB would let the first few symbols outweigh the prior on the slope.
constexpr float kMostTrusted = 1000;
// Beyond this a symbol is a fault, and sums of such would overflow.
constexpr float kMostPower = 1e12F;
constexpr int kRefinements = 2;

/// Valid until the thread's next call.
const Gathered& gather(const UserSymbols& symbols) {
    thread_local Gathered storage;
    Gathered& out = storage;
    const ConstSampleMatrix values = symbols.values;
    const size_t most = values.rows * (values.columns / symbols.carrier_step + 1) + kMostLanes;
    for (auto* array : {&out.real, &out.imaginary, &out.time, &out.sinr, &out.last}) {
        array->resize(std::max(array->size(), most), 1);
    }
    out.row_ends.resize(values.rows + 1);
    size_t count = 0;
    int most_bits = 0;
    for (size_t t = 0; t < values.rows; ++t) {
        const std::uint8_t* row =
            symbols.bits + static_cast<std::ptrdiff_t>(t) * symbols.bits_row_step;
        for (size_t s = symbols.first_carrier; s < values.columns; s += symbols.carrier_step) {
            const int bits = row[static_cast<std::ptrdiff_t>(s) * symbols.bits_column_step];
            const Sample z = values.row(t)[s];
            if (bits >= 2 && bits <= kMostBits && symbols.sinr[s] > 0 &&
                z.real() * z.real() + z.imag() * z.imag() < kMostPower) {
                out.real[count] = z.real();
                out.imaginary[count] = z.imag();
                out.time[count] = static_cast<float>(t);
                out.sinr[count] = std::min(symbols.sinr[s], kMostTrusted);
                out.last[count++] = static_cast<float>((1 << bits / 2) - 1);
                most_bits = std::max(most_bits, bits);
            }
        }
        out.row_ends[t + 1] = count;
    }
    out.most_bits = most_bits;
    return out;
}

/// Weighted least squares for a line, with the priors as its first two equations.
class LineFit {
public:
    LineFit(double lead, size_t n_rows, double likely_slope) {
        const double at_pilots = 1 / (kStartDeviation * kStartDeviation);
        const double root = static_cast<double>(n_rows) / kSweepDeviation;
        sums_ = {at_pilots, -lead * at_pilots, lead * lead * at_pilots + root * root, 0,
                 root * root * likely_slope};
    }

    /// Adds the phases that rows `begin` to `end` show when they are decided along `guess`.
    void observe(const Gathered& symbols, size_t begin, size_t end, PhaseLine guess) {
        const PhaseSums more = HWY_DYNAMIC_DISPATCH(SumPhases)(symbols, symbols.row_ends[begin],
                                                               symbols.row_ends[end], guess);
        sums_.weight += more.weight;
        sums_.weight_t += more.weight_t;
        sums_.weight_tt += more.weight_tt;
        sums_.pull += more.pull + guess.start * more.weight + guess.slope * more.weight_t;
        sums_.pull_t += more.pull_t + guess.start * more.weight_t + guess.slope * more.weight_tt;
    }

    PhaseLine line() const {
        const PhaseSums& s = sums_;
        const double determinant = s.weight * s.weight_tt - s.weight_t * s.weight_t;
        const double slope =
            determinant > 0 ? (s.weight * s.pull_t - s.weight_t * s.pull) / determinant : 0;
        return {(s.pull - slope * s.weight_t) / s.weight, slope};
    }

private:
    PhaseSums sums_{};  // with pulls from a phase of zero
};

/// Decides ever longer stretches, each along the line of all before it. Then decides all again.
PhaseLine follow(const Gathered& symbols, double lead, double likely_slope) {
    const size_t n_rows = symbols.row_ends.size() - 1;
    LineFit fit(lead, n_rows, likely_slope);
    for (size_t begin = 0, end = 1 + n_rows / 32; begin < n_rows; begin = end, end += 1 + end / 3) {
        fit.observe(symbols, begin, std::min(end, n_rows), fit.line());
    }
    for (int pass = 0; pass < kRefinements; ++pass) {
        const PhaseLine line = fit.line();
        fit = LineFit(lead, n_rows, 0);
        fit.observe(symbols, 0, n_rows, line);
    }
    return fit.line();
}

}  // namespace

PhaseLine fit_phase(const UserSymbols& symbols, double lead) {
    const Gathered& usable = gather(symbols);
    if (usable.most_bits == 0) {
        return {};
    }
    PhaseLine best = follow(usable, lead, 0);
    // Behind long pilots the first symbol may already be turned too far to decide, so other
    // starts are tried. Past an eighth of a turn a square QAM cannot be told from itself.
    const double reach =
        std::min(kSweepDeviation * lead / static_cast<double>(symbols.values.rows), kTurn / 8);
    const double margin = 0.8 / ((1 << usable.most_bits / 2) - 1);  // a corner point's, roughly
    if (0.75 * margin >= reach) {
        return best;
    }
    double least = HWY_DYNAMIC_DISPATCH(MeasureError)(usable, best).mean_square;
    for (int step = 1; (step - 0.25) * margin < reach; ++step) {
        for (const double angle : {step * margin, -step * margin}) {
            const PhaseLine line = follow(usable, lead, angle / lead);
            const double error = HWY_DYNAMIC_DISPATCH(MeasureError)(usable, line).mean_square;
            if (error < 0.8 * least && std::abs(line.start) < kTurn / 8) {
                best = line;
                least = error;
            }
        }
    }
    return best;
}

DecisionError decision_error(const UserSymbols& symbols, PhaseLine line) {
    return HWY_DYNAMIC_DISPATCH(MeasureError)(gather(symbols), line);
}

void remove_phase(SampleMatrix symbols, PhaseLine line) {
    double cosine = std::cos(line.start);
    double sine = std::sin(line.start);
    const double step_cosine = std::cos(line.slope);
    const double step_sine = std::sin(line.slope);
    for (size_t t = 0; t < symbols.rows; ++t) {
        const auto c = static_cast<float>(cosine);
        const auto s = static_cast<float>(sine);
        auto* parts = reinterpret_cast<float*>(symbols.row(t));
        for (size_t i = 0; i < 2 * symbols.columns; i += 2) {
            const float real = parts[i];
            parts[i] = real * c + parts[i + 1] * s;
            parts[i + 1] = parts[i + 1] * c - real * s;
        }
        const double next = cosine * step_cosine - sine * step_sine;
        sine = sine * step_cosine + cosine * step_sine;
        cosine = next;
    }
}

}  // namespace mmimo
#endif
