// With s_k = sqrt(g_k) x_k, the optimum gives each dominant user a dimension alone and makes
// sum_k s_k s_k^H a multiple of I on the rest. A plane rotation of two columns keeps that sum and
// moves energy from one to the other, so one rotation for each user sets all the norms.
#include "mmimo/optimal_pilots.h"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace mmimo {
namespace {

using Complex = std::complex<double>;
using Eigen::Index;
using Eigen::VectorXd;

constexpr double kPi = 3.14159265358979323846;
constexpr int kStirringPasses = 6;

/// Vectors of N complex numbers are stored as N real parts, then N imaginary parts.
using Columns = Eigen::MatrixXd;

/// Hands out the columns of the unitary DFT, whose flat envelope suits a transmitter.
class Basis {
public:
    explicit Basis(Index size) : roots_(size), column_(2 * size) {
        const auto length = static_cast<double>(size);
        for (Index n = 0; n < size; ++n) {
            const double angle = -2.0 * kPi * static_cast<double>(n) / length;
            roots_[n] = std::polar(1.0 / std::sqrt(length), angle);
        }
    }

    Index left() const { return roots_.size() - used_; }

    const VectorXd& next() {
        const Index size = roots_.size();
        for (Index n = 0, root = 0; n < size; ++n) {
            column_[n] = roots_[root].real();
            column_[size + n] = roots_[root].imag();
            root += root + used_ < size ? used_ : used_ - size;
        }
        ++used_;
        return column_;
    }

private:
    Eigen::VectorXcd roots_;
    VectorXd column_;
    Index used_ = 0;
};

/// Numbers in [0, 1) from a linear congruential generator: the same with every standard library.
class Uniform {
public:
    explicit Uniform(std::uint64_t seed) : state_(seed * 0x9E3779B97F4A7C15ULL) {}

    double operator()() {
        state_ = state_ * 6364136223846793005ULL + 1442695040888963407ULL;
        return static_cast<double>(state_ >> 11U) * 0x1p-53;
    }

private:
    std::uint64_t state_;
};

/// Gives `users` the dimensions that `basis` has left, so that each holds the energy `level`.
/// A user takes from the spare column, which is first rotated with a new one if it has too little.
void share(const std::vector<Index>& users, const VectorXd& energies, double level, Basis& basis,
           Columns& columns) {
    VectorXd direction = basis.next();
    double spare = level;
    for (const Index k : users) {
        const double energy = std::min(energies[k], level);
        if (spare >= energy || basis.left() == 0) {
            columns.col(k) = direction * std::sqrt(energy);
            spare = std::max(spare - energy, 0.0);
            continue;
        }
        const VectorXd& fresh = basis.next();
        const double sine2 = (energy - spare) / (level - spare);
        const double cosine2 = (level - energy) / (level - spare);
        columns.col(k) = std::sqrt(cosine2 * spare) * direction + std::sqrt(sine2 * level) * fresh;
        const double from_old = sine2 * spare;
        const double from_new = cosine2 * level;
        spare = from_old + from_new;
        if (spare > 0.0) {
            direction =
                std::sqrt(from_new / spare) * fresh - std::sqrt(from_old / spare) * direction;
        }
    }
}

/// Multiplies [a b] by a unitary matrix that commutes with their Gram matrix. That keeps both
/// norms and a a^H + b b^H. `t` is the tangent of half the angle.
void stir_pair(double* __restrict a, double* __restrict b, Index n, double energy_a,
               double energy_b, double t) {
    const Eigen::Map<VectorXd> first(a, 2 * n);
    const Eigen::Map<VectorXd> second(b, 2 * n);
    double x = first.dot(second);
    double y = first.head(n).dot(second.tail(n)) - first.tail(n).dot(second.head(n));
    double z = (energy_a - energy_b) / 2.0;
    double length = std::sqrt(x * x + y * y + z * z);
    if (length <= 1e-14 * energy_a) {  // orthogonal and equally long: every unitary commutes
        x = length = 1.0;
        y = z = 0.0;
    }
    const double scale = 1.0 / ((1.0 + t * t) * length);
    const double c = (1.0 - t * t) * length * scale;
    x *= 2.0 * t * scale;
    y *= 2.0 * t * scale;
    z *= 2.0 * t * scale;
    for (Index i = 0; i < n; ++i) {
        const double a_re = a[i];
        const double a_im = a[n + i];
        const double b_re = b[i];
        const double b_im = b[n + i];
        a[i] = c * a_re - z * a_im + y * b_re - x * b_im;
        a[n + i] = c * a_im + z * a_re + y * b_im + x * b_re;
        b[i] = c * b_re + z * b_im - y * a_re - x * a_im;
        b[n + i] = c * b_im - z * b_re - y * a_im + x * a_re;
    }
}

/// `share` leaves some users with one and the same pilot, and no receiver tells those apart.
/// Stirring moves to another optimum, where the pilots differ.
void stir(const std::vector<Index>& users, const VectorXd& energies, std::uint64_t seed,
          Columns& columns) {
    Uniform uniform(seed);
    const std::size_t count = users.size();
    std::size_t stride = 1;
    for (int pass = 0; pass < kStirringPasses; ++pass) {
        for (std::size_t i = 0; i < count; ++i) {
            const Index a = users[i];
            const Index b = users[i + stride < count ? i + stride : i + stride - count];
            stir_pair(&columns(0, a), &columns(0, b), columns.rows() / 2, energies[a], energies[b],
                      0.3 + 0.7 * uniform());
        }
        stride = 2 * stride < count ? 2 * stride : 1;
    }
}

/// `users`, sorted by energy, as strongest, weakest, second strongest, and so on.
std::vector<Index> interleaved(const Index* users, std::size_t count) {
    std::vector<Index> result(count);
    for (std::size_t i = 0; i < count; ++i) {
        result[i] = users[i % 2 == 0 ? i / 2 : count - 1 - i / 2];
    }
    return result;
}

}  // namespace

void optimal_pilots(const double* gains, const double* powers, std::uint64_t seed,
                    MatrixView<Complex> pilots) {
    const auto n_pilots = static_cast<Index>(pilots.rows);
    const auto n_users = static_cast<Index>(pilots.columns);
    const VectorXd energies = Eigen::Map<const VectorXd>(gains, n_users)
                                  .cwiseProduct(Eigen::Map<const VectorXd>(powers, n_users));
    std::vector<Index> order(n_users);
    std::iota(order.begin(), order.end(), 0);
    if (n_users > n_pilots) {
        std::stable_sort(order.begin(), order.end(),
                         [&](Index a, Index b) { return energies[a] > energies[b]; });
    }
    // Summed from the weakest up, so that a dominant user does not round the others away.
    VectorXd rest = VectorXd::Zero(n_users + 1);
    for (Index i = n_users - 1; i >= 0; --i) {
        rest[i] = rest[i + 1] + energies[order[i]];
    }

    Basis basis(n_pilots);
    Columns columns(2 * n_pilots, n_users);
    Index alone = 0;
    const auto level = [&] { return rest[alone] / static_cast<double>(n_pilots - alone); };
    while (alone < n_users && (n_users <= n_pilots || energies[order[alone]] > level())) {
        columns.col(order[alone++]) = basis.next();
    }
    if (alone < n_users) {
        const std::vector<Index> others = interleaved(&order[alone], n_users - alone);
        share(others, energies, level(), basis, columns);
        if (n_pilots - alone > 1) {
            stir(others, energies, seed, columns);
        }
    }
    for (Index k = 0; k < n_users; ++k) {
        const double scale = std::sqrt(powers[k] / columns.col(k).squaredNorm());
        for (Index n = 0; n < n_pilots; ++n) {
            pilots.row(n)[k] = {scale * columns(n, k), scale * columns(n_pilots + n, k)};
        }
    }
}

}  // namespace mmimo
