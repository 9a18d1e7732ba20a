// The eigenvalues of diag(d) + z z^T are the roots of 1 + sum_j z_j^2 / (d_j - t), one above each
// pole d_j (Bunch, Nielsen and Sorensen). Each SIMD lane follows one root. The vectors follow Gu
// and Eisenstat, which keeps them orthogonal.
#include "mmimo/secular.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "secular.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

using Doubles = hn::CappedTag<double, 8>;
using Vector = hn::Vec<Doubles>;
constexpr Doubles kTag;
constexpr size_t kWidth = hn::MaxLanes(kTag);
constexpr int kMaxIterations = 200;
constexpr double kRounding = 8.0 * std::numeric_limits<double>::epsilon();
// A step leaves an error of its relative size squared, so after one this small the root is found.
constexpr double kLastStep = 2e-8;

HWY_INLINE Vector All(double value) { return hn::Set(kTag, value); }
HWY_INLINE Vector At(const double* values) { return hn::LoadU(kTag, values); }

/// The secular function, the sum of its terms' sizes, and its slope from the poles on either side.
struct Secular {
    Vector value, size, slope_below, slope_above;

    HWY_INLINE void add(double square, Vector inverse) {
        const Vector term = All(square) * inverse;
        const Vector below = hn::Min(inverse, All(0.0));
        value += term;
        size += hn::Abs(term);
        slope_below = hn::MulAdd(term, below, slope_below);
        slope_above = hn::MulAdd(term, inverse - below, slope_above);
    }
};

HWY_INLINE Secular Evaluate(size_t n, const double* poles, const double* squares, Vector origin,
                            Vector t) {
    Secular f{All(1.0), All(1.0), All(0.0), All(0.0)};
    size_t j = 0;
    for (; j + 1 < n; j += 2) {  // one division serves two poles
        const Vector first = (All(poles[j]) - origin) - t;
        const Vector second = (All(poles[j + 1]) - origin) - t;
        const Vector inverse = All(1.0) / (first * second);
        f.add(squares[j], inverse * second);
        f.add(squares[j + 1], inverse * first);
    }
    if (j < n) {
        f.add(squares[j], All(1.0) / ((All(poles[j]) - origin) - t));
    }
    return f;
}

/// The step to the root of c + a / (left - step) + b / (right - step), which matches both branches
/// of the function in value and slope. `left` and `right` are the distances to the nearest poles.
HWY_INLINE Vector RationalStep(const Secular& f, Vector left, Vector right) {
    const Vector c = f.value - left * f.slope_below - right * f.slope_above;
    const Vector linear = (left + right) * f.value - left * right * (f.slope_below + f.slope_above);
    const Vector constant = All(2.0) * left * right * f.value;
    const Vector root = hn::Sqrt(hn::Abs(linear * linear - All(2.0) * constant * c));
    const auto positive = linear > All(0.0);
    return hn::IfThenElse(positive, constant, linear - root) /
           hn::IfThenElse(positive, linear + root, c + c);
}

/// Finds the roots from `first` on as origin + offset. The origin is the nearer pole, so that small
/// gaps keep their precision. The last root lies within `reach` of its pole.
void FindRoots(size_t n, const double* poles, const double* squares, double reach, size_t first,
               double* origins, double* offsets) {
    const auto last = hn::Not(hn::FirstN(kTag, n - 1 - std::min(first, n - 1)));
    const Vector lower = At(poles + first);
    const Vector span = hn::IfThenElse(last, All(2.0 * reach), At(origins + first) - lower);
    Vector t = span * All(0.5);
    Secular f = Evaluate(n, poles, squares, lower, t);
    const auto upper_half = hn::AndNot(last, f.value < All(0.0));
    const Vector origin = hn::IfThenElse(upper_half, At(origins + first), lower);
    const Vector left = hn::IfThenElseZero(upper_half, hn::Neg(span));
    const Vector right = left + span;
    t += left;
    Vector low = left;
    Vector high = right;
    auto found = hn::FirstN(kTag, 0);
    for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
        found = hn::Or(found, hn::Abs(f.value) <= All(kRounding) * f.size);
        low = hn::IfThenElse(f.value < All(0.0), t, low);
        high = hn::IfThenElse(f.value < All(0.0), high, t);
        const Vector step = RationalStep(f, left - t, right - t);
        const auto inside = hn::And(t + step > low, t + step < high);
        const auto tiny = hn::Abs(step) <= All(kLastStep) * hn::Abs(t);
        const Vector middle = (low + high) * All(0.5);
        const auto cramped = hn::Or(tiny, hn::Or(middle <= low, middle >= high));
        found = hn::Or(found, hn::AndNot(inside, cramped));
        t = hn::IfThenElse(found, t, hn::IfThenElse(inside, t + step, middle));
        found = hn::Or(found, tiny);
        if (hn::AllTrue(kTag, found)) {
            break;
        }
        f = Evaluate(n, poles, squares, origin, t);
    }
    hn::StoreU(origin, kTag, origins + first);
    hn::StoreU(t, kTag, offsets + first);
}

/// The weights z from `first` on for which the computed roots are exact.
Vector ExactWeights(size_t n, const double* poles, const double* origins, const double* offsets,
                    size_t first) {
    const Vector own = At(poles + first);
    Vector product = All(1.0);
    for (size_t start = 0; start < n; start += 4) {  // four gaps cannot underflow
        Vector gaps = All(1.0);
        Vector distances = All(1.0);
        for (size_t i = start; i < std::min(start + 4, n); ++i) {
            const Vector distance = own - All(poles[i]);
            gaps *= (own - All(origins[i])) - All(offsets[i]);
            distances *= hn::IfThenElse(distance == All(0.0), All(1.0), distance);
        }
        product *= gaps / distances;
    }
    return hn::Sqrt(hn::Abs(product));
}

void WriteVectors(size_t n, const double* poles, const double* weights, Vector origin, Vector t,
                  double* vectors) {
    const size_t stride = padded(n);
    Vector norm = All(0.0);
    for (size_t j = 0; j < n; ++j) {
        const Vector entry = All(weights[j]) / ((All(poles[j]) - origin) - t);
        norm = hn::MulAdd(entry, entry, norm);
        hn::StoreU(entry, kTag, vectors + j * stride);
    }
    const Vector scale = All(1.0) / hn::Sqrt(norm);
    for (size_t j = 0; j < n; ++j) {
        hn::StoreU(At(vectors + j * stride) * scale, kTag, vectors + j * stride);
    }
}

}  // namespace

void SolveSecular(size_t n, double* poles, const double* squares, double* roots, double* vectors,
                  double* scratch) {
    const size_t stride = padded(n);
    double* origins = scratch;
    double* offsets = scratch + stride;
    double* weights = scratch + 2 * stride;
    std::fill(poles + n, poles + stride, poles[n - 1]);  // spare lanes repeat the last root
    std::copy(poles + 1, poles + stride, origins);       // at first, each root's upper pole
    const double reach = std::accumulate(squares, squares + n, 0.0);
    for (size_t first = 0; first < n; first += kWidth) {
        FindRoots(n, poles, squares, reach, first, origins, offsets);
    }
    for (size_t first = 0; first < n; first += kWidth) {
        hn::StoreU(ExactWeights(n, poles, origins, offsets, first), kTag, weights + first);
    }
    for (size_t first = 0; first < n; first += kWidth) {
        hn::StoreU(At(origins + first) + At(offsets + first), kTag, roots + first);
        WriteVectors(n, poles, weights, At(origins + first), At(offsets + first), vectors + first);
    }
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(SolveSecular);

void solve_secular(std::size_t n, double* poles, const double* squares, double* roots,
                   double* vectors, double* scratch) {
    HWY_DYNAMIC_DISPATCH(SolveSecular)(n, poles, squares, roots, vectors, scratch);
}

}  // namespace mmimo
#endif
