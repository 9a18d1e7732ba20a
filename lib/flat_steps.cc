// Complex equations are solved as real ones of twice the size, with the real parts first.
#include "mmimo/flat_steps.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "mmimo/direct_product.h"
#include "mmimo/real_matrix.h"

namespace mmimo {
namespace {

using std::size_t;
using Complex = std::complex<double>;

// Of its own diagonal, added to a Gram matrix that was summed in single precision.
constexpr double kLoading = 1e-6;

Complex phase_of(Complex value) { return value == 0.0 ? 1.0 : value / std::abs(value); }

class Samples {
public:
    Samples(size_t rows, size_t columns)
        : values_(rows * columns), rows_(rows), columns_(columns) {}

    Sample& operator()(size_t r, size_t c) { return values_[r * columns_ + c]; }
    SampleMatrix out() { return {values_.data(), rows_, columns_, columns_}; }
    ConstSampleMatrix in() const { return {values_.data(), rows_, columns_, columns_}; }

private:
    std::vector<Sample> values_;
    size_t rows_;
    size_t columns_;
};

class Fit {
public:
    explicit Fit(const FlatSteps& given)
        : given_(given),
          n_beams_(given.received.rows),
          n_pilots_(given.received.columns),
          n_users_(given.reference.columns),
          overlap_(n_users_ * n_users_),
          gram_(overlap_),
          right_(n_users_),
          weights_(n_beams_),
          projected_(n_beams_, n_users_) {}

    void run() {
        const RealMatrix matched = match_pilots();
        const RealMatrix error = projection_errors(matched);
        form_equations(matched, error);
        solve_freely();
        measure_inflation(error);
        refine();
    }

private:
    /// S^-1 X, (2 N, K). Also fills `overlap_`, which is X^H times that.
    RealMatrix match_pilots() {
        const size_t n = n_pilots_, users = n_users_;
        RealMatrix pilots(2 * n, 2 * users), spread(2 * users, 2 * n);
        for (size_t k = 0; k < users; ++k) {
            const double* row = given_.reference_variance + k * n_beams_;
            const double mean =
                std::accumulate(row, row + n_beams_, 0.0) / static_cast<double>(n_beams_);
            const double deviation = std::sqrt(std::max(mean, 0.0));
            for (size_t i = 0; i < n; ++i) {
                const Complex pilot = given_.pilots[i * users + k];
                pilots.embed(i, k, n, users, pilot);
                spread.embed(k, i, users, n, deviation * std::conj(pilot));
            }
        }
        const RealMatrix covariance = spread.transposed_times(spread);
        RealMatrix system(2 * n, 2 * n + users), matched(2 * n, users);
        for (size_t r = 0; r < 2 * n; ++r) {
            for (size_t c = 0; c < 2 * n + users; ++c) {
                system(r, c) = c < 2 * n ? covariance(r, c) : pilots(r, c - 2 * n);
            }
            system(r, r) += 1;
        }
        system.solve();
        for (size_t r = 0; r < 2 * n; ++r) {
            std::copy_n(&system(r, 2 * n), users, &matched(r, 0));
        }
        const RealMatrix parts = pilots.transposed_times(matched);
        for (size_t j = 0; j < users; ++j) {
            for (size_t k = 0; k < users; ++k) {
                overlap_[j * users + k] = {parts(j, k), parts(users + j, k)};
            }
        }
        return matched;
    }

    /// The variance of y S^-1 x_k in each beam, (M, K). The noise is a last row of variance 1.
    RealMatrix projection_errors(const RealMatrix& matched) const {
        RealMatrix variances(n_users_ + 1, n_beams_), gains(n_users_ + 1, n_users_);
        for (size_t j = 0; j < n_users_; ++j) {
            std::copy_n(given_.reference_variance + j * n_beams_, n_beams_, &variances(j, 0));
            for (size_t k = 0; k < n_users_; ++k) {
                gains(j, k) = std::norm(overlap_[j * n_users_ + k]);
            }
            for (size_t r = 0; r < 2 * n_pilots_; ++r) {
                gains(n_users_, j) += matched(r, j) * matched(r, j);
            }
        }
        std::fill_n(&variances(n_users_, 0), n_beams_, 1.0);
        return variances.transposed_times(gains);
    }

    void form_equations(const RealMatrix& matched, const RealMatrix& error) {
        const size_t users = n_users_;
        Samples filters(n_pilots_, users), weighted(users, n_beams_), products(users, users);
        double trace = 0;
        for (size_t k = 0; k < users; ++k) {
            trace += overlap_[k * users + k].real();
            for (size_t i = 0; i < n_pilots_; ++i) {
                filters(i, k) = Sample(Complex(matched(i, k), matched(n_pilots_ + i, k)));
            }
        }
        multiply_once(given_.received, filters.in(), projected_.out());
        for (size_t m = 0; m < n_beams_; ++m) {
            double sum = 0;
            for (size_t k = 0; k < users; ++k) {
                sum += error(m, k);
            }
            weights_[m] = static_cast<float>(trace / std::max(sum, 1e-30));
            for (size_t k = 0; k < users; ++k) {
                weighted(k, m) = weights_[m] * std::conj(given_.reference.row(m)[k]);
                right_[k] += Complex(weighted(k, m) * projected_(m, k));
            }
        }
        multiply_once(weighted.in(), given_.reference, products.out());
        for (size_t k = 0; k < users; ++k) {
            for (size_t j = 0; j < users; ++j) {
                gram_[k * users + j] = Complex(products(k, j)) * overlap_[j * users + k];
            }
        }
    }

    /// The factors under a prior of unit variance.
    void solve_freely() {
        const size_t users = n_users_;
        RealMatrix system(2 * users, 2 * users + 1);
        for (size_t k = 0; k < users; ++k) {
            for (size_t j = 0; j < users; ++j) {
                const Complex element = gram_[k * users + j];
                const double loading = j == k ? 1 + kLoading * element.real() : 0;
                system.embed(k, j, users, users, element + loading);
            }
            system(k, 2 * users) = right_[k].real();
            system(users + k, 2 * users) = right_[k].imag();
        }
        system.solve();
        for (size_t k = 0; k < users; ++k) {
            given_.factors[k] = {system(k, 2 * users), system(users + k, 2 * users)};
        }
    }

    /// The larger of the model's variance and the sandwich estimate, over the assumed one.
    void measure_inflation(const RealMatrix& error) {
        const size_t users = n_users_;
        Samples mixing(users, users), explained(n_beams_, users);
        for (size_t j = 0; j < users; ++j) {
            for (size_t k = 0; k < users; ++k) {
                mixing(j, k) = Sample(given_.factors[j] * overlap_[j * users + k]);
            }
        }
        multiply_once(given_.reference, mixing.in(), explained.out());
        std::vector<double> sandwich(users), modelled(users);
        for (size_t m = 0; m < n_beams_; ++m) {
            for (size_t k = 0; k < users; ++k) {
                const double power = std::norm(Complex(weights_[m] * given_.reference.row(m)[k]));
                sandwich[k] += power * std::norm(Complex(projected_(m, k) - explained(m, k)));
                modelled[k] += power * error(m, k);
            }
        }
        for (size_t k = 0; k < users; ++k) {
            const double assumed = gram_[k * users + k].real() + 1e-30;
            given_.inflation[k] = std::fmax(std::max(sandwich[k], modelled[k]) / assumed, 1e-3);
        }
    }

    /// One Gauss-Newton step in each factor's radial and tangential part, with the gain's prior.
    void refine() {
        const size_t users = n_users_, size = 2 * users;
        std::vector<double> sorted(given_.inflation, given_.inflation + users);
        std::sort(sorted.begin(), sorted.end());
        std::vector<Complex> phases(users);
        std::transform(given_.factors, given_.factors + users, phases.begin(), phase_of);

        // The normal matrix; the gradient; and the identity, which becomes the covariance.
        RealMatrix system(size, 2 * size + 1);
        std::vector<double> precision(size), damping(size);
        for (size_t k = 0; k < users; ++k) {
            Complex misfit = right_[k];
            for (size_t j = 0; j < users; ++j) {
                const Complex element = gram_[k * users + j];
                system.embed(k, j, users, users, std::conj(phases[k]) * element * phases[j]);
                misfit -= element * given_.factors[j];
            }
            misfit *= std::conj(phases[k]);
            precision[k] = 0.5 * sorted[users / 2] / given_.gain_variance[k];
            system(k, size) = misfit.real() + precision[k] * (1 - std::abs(given_.factors[k]));
            system(users + k, size) = misfit.imag();
        }
        for (size_t r = 0; r < size; ++r) {
            damping[r] = (precision[r] > 1 ? 0 : 1) + kLoading * system(r, r);
            system(r, r) += precision[r] + damping[r];
            system(r, size + 1 + r) = 1;
        }
        system.solve();

        // Each user's own prior is taken out again.
        for (size_t k = 0, t = users; k < users; ++k, ++t) {
            const Complex change(system(k, size), system(t, size));
            const Complex factor = given_.factors[k] + phases[k] * change;
            const double measured = std::max(1 - system(k, size + 1 + k) * precision[k], 1e-3);
            const double length = std::abs(factor);
            given_.factors[k] =
                std::max(1 + (length - 1) / measured, 0.1 * length) * phase_of(factor);
            const double variance = system(t, size + 1 + t);
            given_.variance[k] =
                given_.inflation[k] * variance / std::max(1 - variance * damping[t], 1e-6);
        }
    }

    const FlatSteps& given_;
    size_t n_beams_;
    size_t n_pilots_;
    size_t n_users_;
    std::vector<Complex> overlap_;  // (K, K)
    std::vector<Complex> gram_;     // G, (K, K)
    std::vector<Complex> right_;    // r, (K)
    std::vector<float> weights_;    // w, (M)
    Samples projected_;             // y S^-1 X, (M, K)
};

}  // namespace

void fit_flat_steps(const FlatSteps& fit) { Fit(fit).run(); }

}  // namespace mmimo
