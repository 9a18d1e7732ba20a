// -S + z z^T is a diagonal matrix plus rank one in the basis of S's eigenvectors. Its eigenvalues
// are the roots of 1 + sum_j z_j^2 / (d_j - t), one between each pair of poles d_j (Bunch, Nielsen
// and Sorensen). The vectors follow Gu and Eisenstat, which keeps them orthogonal.
#include "mmimo/spectrum.h"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

namespace mmimo {
namespace {

using Eigen::ArrayXd;
using Eigen::Index;

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr int kMaxIterations = 200;

struct Branch {
    double value;
    double slope;
};

Branch sum_poles(const double* squares, const double* poles, Index count, double t) {
    Branch sum{0.0, 0.0};
    for (Index j = 0; j < count; ++j) {
        const double inverse = 1.0 / (poles[j] - t);
        sum.value += squares[j] * inverse;
        sum.slope += squares[j] * inverse * inverse;
    }
    return sum;
}

/// The step to the root of c + a / (left - step) + b / (right - step), which matches the secular
/// function's two branches in value and slope. `left` and `right` are the nearest poles.
double rational_step(Branch below, Branch above, double left, double right) {
    const double value = 1.0 + below.value + above.value;
    const double c = value - left * below.slope - right * above.slope;
    const double linear = (left + right) * value - left * right * (below.slope + above.slope);
    const double constant = left * right * value;
    const double root = std::sqrt(std::abs(linear * linear - 4.0 * constant * c));
    return linear > 0.0 ? 2.0 * constant / (linear + root) : (linear - root) / (2.0 * c);
}

/// Finds root i, and writes gaps[j] = poles[j] - root. It works relative to the nearer pole, so
/// that small gaps keep their precision.
double secular_root(const ArrayXd& poles, const ArrayXd& squares, Index i, double* gaps) {
    const Index n = poles.size();
    const bool last = i + 1 == n;
    const double span = last ? squares.sum() : poles[i + 1] - poles[i];
    Eigen::Map<ArrayXd> shifted(gaps, n);
    double origin = poles[i];
    shifted = poles - origin;
    double low = 0.0;
    double high = last ? 2.0 * span : span;
    double t = last ? span : span / 2.0;
    for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
        const Branch below = sum_poles(squares.data(), gaps, i + 1, t);
        const Branch above = sum_poles(squares.data() + i + 1, gaps + i + 1, n - i - 1, t);
        const double value = 1.0 + below.value + above.value;
        if (std::abs(value) <= 8.0 * kEpsilon * (1.0 - below.value + above.value)) {
            break;
        }
        if (iteration == 0 && !last && value < 0.0) {
            origin = poles[i + 1];
            shifted = poles - origin;
            t -= span;
            high = 0.0;
        }
        (value < 0.0 ? low : high) = t;
        const double left = gaps[i] - t;
        double next = t + (last ? left * value / (value - left * below.slope)
                                : rational_step(below, above, left, gaps[i + 1] - t));
        if (!(next > low && next < high)) {
            next = (low + high) / 2.0;
        }
        if (!(next > low && next < high)) {
            break;
        }
        t = next;
    }
    shifted -= t;
    return origin + t;
}

}  // namespace

Spectrum::Spectrum(const Eigen::MatrixXcd& matrix)
    : weights_(matrix.rows()),
      order_(matrix.rows()),
      gaps_(matrix.rows(), matrix.rows()),
      before_(2 * matrix.rows(), matrix.rows()),
      after_(2 * matrix.rows(), matrix.rows()) {
    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd> solver(matrix);
    values_ = solver.eigenvalues();
    vectors_ = solver.eigenvectors();
    std::iota(order_.begin(), order_.end(), 0);
}

void Spectrum::subtract(const Eigen::VectorXcd& x) {
    // Each eigenvector's phase is free. Choose it so that the rest is real arithmetic.
    for (Index j = 0; j < values_.size(); ++j) {
        const std::complex<double> projection = vectors_.col(j).dot(x);
        weights_[j] = std::sqrt(std::norm(projection));
        if (weights_[j] > 1e-100) {
            vectors_.col(j) *= projection / weights_[j];
        }
    }
    deflate();
    if (!coupled_.empty()) {
        rotate_coupled_vectors();
    }
}

/// Sets aside the eigenvectors that x misses, and all but one of each repeated eigenvalue.
void Spectrum::deflate() {
    std::sort(order_.begin(), order_.end(),
              [this](Index a, Index b) { return values_[a] > values_[b]; });
    const double length = weights_.norm();
    const double tolerance =
        8.0 * kEpsilon * std::max(values_.cwiseAbs().maxCoeff(), length * length);
    coupled_.clear();
    for (const Index j : order_) {
        if (weights_[j] * length <= tolerance) {
            continue;
        }
        if (!coupled_.empty()) {
            const Index i = coupled_.back();
            const double joint = std::sqrt(weights_[i] * weights_[i] + weights_[j] * weights_[j]);
            const double c = weights_[j] / joint;
            const double s = weights_[i] / joint;
            const double gap = values_[i] - values_[j];
            if (gap * c * s <= tolerance) {
                for (Index n = 0; n < vectors_.rows(); ++n) {
                    const std::complex<double> first = vectors_(n, i);
                    vectors_(n, i) = c * first - s * vectors_(n, j);
                    vectors_(n, j) = s * first + c * vectors_(n, j);
                }
                values_[i] -= s * s * gap;
                values_[j] += s * s * gap;
                weights_[j] = joint;
                coupled_.pop_back();
            }
        }
        coupled_.push_back(j);
    }
}

void Spectrum::rotate_coupled_vectors() {
    const auto n = static_cast<Index>(coupled_.size());
    Eigen::Map<Eigen::MatrixXd> real_vectors(reinterpret_cast<double*>(vectors_.data()),
                                             2 * vectors_.rows(), vectors_.cols());
    ArrayXd poles(n);
    ArrayXd squares(n);
    for (Index j = 0; j < n; ++j) {
        poles[j] = -values_[coupled_[j]];
        squares[j] = weights_[coupled_[j]] * weights_[coupled_[j]];
        before_.col(j) = real_vectors.col(coupled_[j]);
    }
    for (Index i = 0; i < n; ++i) {
        values_[coupled_[i]] = -secular_root(poles, squares, i, &gaps_(0, i));
    }
    // The weights for which the computed roots are exact.
    ArrayXd exact = ArrayXd::Ones(n);
    for (Index i = 0; i < n; ++i) {
        squares = poles - poles[i];
        squares[i] = -1.0;
        exact *= gaps_.col(i).head(n).array() / squares;
    }
    exact = exact.abs().sqrt();
    for (Index i = 0; i < n; ++i) {
        auto column = gaps_.col(i).head(n);
        column = (exact / column.array()).matrix();
        column *= 1.0 / column.norm();
    }
    after_.leftCols(n).noalias() = before_.leftCols(n) * gaps_.topLeftCorner(n, n);
    for (Index i = 0; i < n; ++i) {
        real_vectors.col(coupled_[i]) = after_.col(i);
    }
}

Eigen::VectorXcd Spectrum::fill_weakest(double energy) {
    Index weakest = 0;
    values_.minCoeff(&weakest);
    values_[weakest] += energy;
    return vectors_.col(weakest).normalized();
}

}  // namespace mmimo
