#pragma once

#include <Eigen/Core>
#include <vector>

namespace mmimo {

/// The eigenvalues and eigenvectors of a Hermitian N x N matrix S, kept through rank-one changes.
class Spectrum {
public:
    explicit Spectrum(const Eigen::MatrixXcd& matrix);

    /// S -= x x^H, from the roots of the secular equation and with no new decomposition.
    void subtract(const Eigen::VectorXcd& x);

    /// S += energy v v^H, where v is the unit eigenvector of the smallest eigenvalue. Returns v.
    Eigen::VectorXcd fill_weakest(double energy);

    /// In no particular order.
    const Eigen::VectorXd& values() const { return values_; }

private:
    void deflate();
    void rotate_coupled_vectors();

    Eigen::VectorXd values_;
    Eigen::MatrixXcd vectors_;
    Eigen::VectorXd weights_;            // |V^H x|
    std::vector<Eigen::Index> order_;    // by falling eigenvalue
    std::vector<Eigen::Index> coupled_;  // those that the change moves
    Eigen::MatrixXd gaps_, before_, after_;
};

}  // namespace mmimo
