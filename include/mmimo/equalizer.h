#pragma once

#include <cstddef>
#include <vector>

#include "mmimo/matrix_view.h"

namespace mmimo {

enum class Detector { kMrc, kZeroForcing, kMmse };

// A Gram matrix in single precision cannot tell a smaller eigenvalue from zero.
constexpr double kRankFloor = 1e-5;
constexpr double kLeastLoading = 1e-6;
constexpr double kMostLoading = 1e8;

/// Finds the K x K matrix E for which E H^H y holds the unbiased symbols of K users.
class Equalizer {
public:
    /// `powers` is each user's power per data symbol, and must outlive this.
    Equalizer(Detector detector, const double* powers, std::size_t n_users);

    /// `gram` is H^H H, and `noise` is the variance of all in y that H does not explain.
    /// A user with no power or no channel gets a row of zeros and an SINR of 0.
    /// Returns false if zero forcing is asked for and the other users' channels lack full rank.
    bool solve(ConstSampleMatrix gram, double noise, SampleMatrix out, float* sinr);

private:
    void load(ConstSampleMatrix gram, double noise);
    void match(SampleMatrix out, float* sinr) const;

    Detector detector_;
    const double* powers_;
    std::size_t size_;
    std::size_t stride_;
    std::vector<double> inverse_norms_;
    std::vector<double> noise_shares_;
    std::vector<double> real_;
    std::vector<double> imaginary_;
};

}  // namespace mmimo
