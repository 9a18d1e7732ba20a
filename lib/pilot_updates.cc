#include "mmimo/pilot_updates.h"

#include <Eigen/Core>
#include <cmath>

#include "mmimo/spectrum.h"

namespace mmimo {
namespace {

/// 1 - (1 / K) sum_n l_n / (l_n + noise), arranged so that a small result keeps its precision.
double wsmse(const Eigen::VectorXd& eigenvalues, double noise, double n_users) {
    const double unresolved = (noise / (eigenvalues.array().max(0.0) + noise)).sum();
    return (n_users - static_cast<double>(eigenvalues.size()) + unresolved) / n_users;
}

}  // namespace

void update_pilots(MatrixView<std::complex<double>> pilots, const double* gains,
                   const double* powers, double noise_var, const std::int64_t* users,
                   std::size_t n_updates, double* objective) {
    const auto n_pilots = static_cast<Eigen::Index>(pilots.rows);
    const auto n_users = static_cast<Eigen::Index>(pilots.columns);
    const Eigen::Map<const Eigen::ArrayXd> gain(gains, n_users);
    const Eigen::Map<const Eigen::ArrayXd> power(powers, n_users);
    // Units in which the strongest user has energy 1, so that scale cannot matter.
    const double unit = (gain * power).maxCoeff();
    const double noise = noise_var / unit;

    Eigen::MatrixXcd received(n_pilots, n_users);
    for (Eigen::Index k = 0; k < n_users; ++k) {
        for (Eigen::Index n = 0; n < n_pilots; ++n) {
            received(n, k) = pilots.row(n)[k] * std::sqrt(gain[k] / unit);
        }
    }
    Spectrum spectrum(received * received.adjoint());
    objective[0] = wsmse(spectrum.values(), noise, static_cast<double>(n_users));

    for (std::size_t i = 0; i < n_updates; ++i) {
        const Eigen::Index k = users[i];
        const double energy = gain[k] * power[k] / unit;
        spectrum.subtract(received.col(k));
        const Eigen::VectorXcd direction = spectrum.fill_weakest(energy);
        received.col(k) = direction * std::sqrt(energy);
        for (Eigen::Index n = 0; n < n_pilots; ++n) {
            pilots.row(n)[k] = direction[n] * std::sqrt(power[k]);
        }
        objective[i + 1] = wsmse(spectrum.values(), noise, static_cast<double>(n_users));
    }
}

}  // namespace mmimo
