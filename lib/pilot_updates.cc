#include "mmimo/pilot_updates.h"

#include <Eigen/Core>
#include <cmath>

#include "mmimo/secular.h"
#include "mmimo/spectrum.h"

namespace mmimo {
namespace {

using Eigen::Index;

/// 1 - (1 / K) sum_n l_n / (l_n + noise), arranged so that a small result keeps its precision.
double wsmse(const Eigen::VectorXd& eigenvalues, double noise, Index n_users) {
    const double unresolved = (noise / (eigenvalues.array().max(0.0) + noise)).sum();
    const auto unseen = static_cast<double>(n_users - eigenvalues.size());
    return (unseen + unresolved) / static_cast<double>(n_users);
}

}  // namespace

std::vector<double> update_pilots(MatrixView<std::complex<double>> pilots, const double* gains,
                                  const double* powers, double noise_var, const Rounds& rounds) {
    const auto n_pilots = static_cast<Index>(pilots.rows);
    const auto n_users = static_cast<Index>(pilots.columns);
    const auto half = static_cast<Index>(padded(pilots.rows));
    const Eigen::Map<const Eigen::ArrayXd> gain(gains, n_users);
    const Eigen::Map<const Eigen::ArrayXd> power(powers, n_users);
    // Units in which the strongest user has energy 1, so that scale cannot matter.
    const double unit = (gain * power).maxCoeff();
    const double noise = noise_var / unit;
    const Eigen::VectorXd amplitudes = (gain / unit).sqrt();

    using RowMajor = Eigen::Matrix<std::complex<double>, -1, -1, Eigen::RowMajor>;
    Eigen::Map<RowMajor, 0, Eigen::OuterStride<>> x(
        pilots.row(0), n_pilots, n_users, Eigen::OuterStride<>(static_cast<Index>(pilots.stride)));
    Eigen::MatrixXcd sum = Eigen::MatrixXcd::Zero(n_pilots, n_pilots);
    sum.selfadjointView<Eigen::Lower>().rankUpdate((x * amplitudes.asDiagonal()).eval());
    Spectrum spectrum(sum);

    std::vector<double> objective{wsmse(spectrum.values(), noise, n_users)};
    Eigen::VectorXd received = Eigen::VectorXd::Zero(2 * half);
    for (std::size_t round = 0; round < rounds.most; ++round) {
        const double before = objective.back();
        for (std::size_t i = 0; i < rounds.n_users; ++i) {
            const Index k = rounds.users[i];
            received.head(n_pilots) = x.col(k).real() * amplitudes[k];
            received.segment(half, n_pilots) = x.col(k).imag() * amplitudes[k];
            spectrum.subtract(received.data());
            const Eigen::Map<const Eigen::VectorXd> weakest(
                spectrum.fill_weakest(gain[k] * power[k] / unit), 2 * half);
            const double scale = std::sqrt(power[k] / weakest.squaredNorm());
            for (Index n = 0; n < n_pilots; ++n) {
                x(n, k) = {scale * weakest[n], scale * weakest[half + n]};
            }
            objective.push_back(wsmse(spectrum.values(), noise, n_users));
        }
        if (std::abs(before - objective.back()) < rounds.tolerance) {
            break;
        }
    }
    return objective;
}

}  // namespace mmimo
