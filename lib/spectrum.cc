// In the basis of S's eigenvectors, x x^H - S is a diagonal matrix plus rank one. With the right
// phase on each eigenvector it is also real.
#include "mmimo/spectrum.h"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>
#include <limits>
#include <memory>
#include <numeric>

#include "mmimo/secular.h"

namespace mmimo {
namespace {

using Eigen::Index;

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr std::size_t kCacheLine = 64;

}  // namespace

Spectrum::Spectrum(const Eigen::MatrixXcd& matrix)
    : weights_(matrix.rows()), length_(2 * padded(matrix.rows())), order_(matrix.rows()) {
    const Index n = matrix.rows();
    const std::size_t half = length_ / 2;
    // Without the extra cache line, long columns would all compete for the same cache sets.
    const std::size_t stride = length_ + kCacheLine / sizeof(double);
    const std::size_t needed = 2 * half * stride + (6 + half) * half;
    memory_.resize(needed + kCacheLine / sizeof(double));
    void* start = memory_.data();
    std::size_t room = memory_.size() * sizeof(double);
    work_ = static_cast<double*>(std::align(kCacheLine, needed * sizeof(double), start, room));
    vectors_.resize(half);
    spare_.resize(half);
    for (std::size_t j = 0; j < half; ++j, work_ += 2 * stride) {
        vectors_[j] = work_;
        spare_[j] = work_ + stride;
    }
    moving_.resize(n);
    coupled_.reserve(n);
    std::iota(order_.rbegin(), order_.rend(), 0);

    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd> solver(matrix);
    values_ = solver.eigenvalues();
    for (Index j = 0; j < n; ++j) {
        Eigen::Map<Eigen::VectorXd>(vectors_[j], n) = solver.eigenvectors().col(j).real();
        Eigen::Map<Eigen::VectorXd>(vectors_[j] + half, n) = solver.eigenvectors().col(j).imag();
    }
}

void Spectrum::subtract(const double* x) {
    align_columns(values_.size(), vectors_.data(), x, weights_.data());
    deflate();
    if (!coupled_.empty()) {
        rotate_coupled_vectors();
    }
}

/// Sets aside the eigenvectors that x misses, and all but one of each repeated eigenvalue.
void Spectrum::deflate() {
    for (std::size_t i = 1; i < order_.size(); ++i) {  // few are out of place
        for (std::size_t j = i; j > 0 && values_[order_[j]] > values_[order_[j - 1]]; --j) {
            std::swap(order_[j], order_[j - 1]);
        }
    }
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
            const double joint = weights_[i] * weights_[i] + weights_[j] * weights_[j];
            if ((values_[i] - values_[j]) * weights_[i] * weights_[j] <= tolerance * joint) {
                merge(i, j);
                coupled_.pop_back();
            }
        }
        coupled_.push_back(j);
    }
}

/// Rotates two eigenvectors of nearly one eigenvalue, so that x misses the first.
void Spectrum::merge(Index from, Index into) {
    const double joint =
        std::sqrt(weights_[from] * weights_[from] + weights_[into] * weights_[into]);
    const double c = weights_[into] / joint;
    const double s = weights_[from] / joint;
    double* __restrict first = vectors_[from];
    double* __restrict second = vectors_[into];
    for (std::size_t r = 0; r < length_; ++r) {
        const double old = first[r];
        first[r] = c * old - s * second[r];
        second[r] = s * old + c * second[r];
    }
    const double shift = s * s * (values_[from] - values_[into]);
    values_[from] -= shift;
    values_[into] += shift;
    weights_[into] = joint;
}

void Spectrum::rotate_coupled_vectors() {
    const std::size_t n = coupled_.size();
    const std::size_t half = length_ / 2;
    double* poles = work_;
    double* squares = work_ + half;
    double* roots = work_ + 2 * half;
    double* mix = work_ + 6 * half;
    for (std::size_t j = 0; j < n; ++j) {
        poles[j] = -values_[coupled_[j]];
        squares[j] = weights_[coupled_[j]] * weights_[coupled_[j]];
        moving_[j] = vectors_[coupled_[j]];
    }
    solve_secular(n, poles, squares, roots, mix, work_ + 3 * half);
    mix_columns(n, length_, moving_.data(), mix, spare_.data());
    for (std::size_t i = 0; i < n; ++i) {
        values_[coupled_[i]] = -roots[i];
        std::swap(vectors_[coupled_[i]], spare_[i]);
    }
}

const double* Spectrum::fill_weakest(double energy) {
    Index weakest = 0;
    values_.minCoeff(&weakest);
    values_[weakest] += energy;
    return vectors_[weakest];
}

}  // namespace mmimo
