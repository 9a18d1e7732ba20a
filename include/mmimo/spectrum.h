#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <vector>

namespace mmimo {

/// The eigenvalues and eigenvectors of a Hermitian N x N matrix S, kept through rank-one changes.
/// A vector is padded(N) real parts and then as many imaginary parts, with zeros as padding.
class Spectrum {
public:
    /// Only the lower triangle of `matrix` is read. Its norm must be within 1e20 of 1.
    explicit Spectrum(const Eigen::MatrixXcd& matrix);
    Spectrum(const Spectrum&) = delete;
    Spectrum& operator=(const Spectrum&) = delete;

    /// S -= x x^H, from the roots of the secular equation and with no new decomposition.
    void subtract(const double* x);

    /// S += energy v v^H, where v is the unit eigenvector of the smallest eigenvalue. Returns v,
    /// which is valid until the next change.
    const double* fill_weakest(double energy);

    /// In no particular order.
    const Eigen::VectorXd& values() const { return values_; }

private:
    void deflate();
    void merge(Eigen::Index from, Eigen::Index into);
    void rotate_coupled_vectors();

    Eigen::VectorXd values_;
    Eigen::VectorXd weights_;  // |V^H x|
    std::size_t length_;       // of a vector
    std::vector<double> memory_;
    std::vector<double*> vectors_, spare_;  // into memory_; a change swaps them
    std::vector<const double*> moving_;
    std::vector<Eigen::Index> order_;    // by falling eigenvalue
    std::vector<Eigen::Index> coupled_;  // those that the change moves
    double* work_;
};

}  // namespace mmimo
