#pragma once

// The kernels of the wideband estimators. mmimo/core/band.py explains taps, codes and circles.
// An array of taps is (M beams, K users, W taps), and W is a multiple of kTapGroup.

#include <cstddef>
#include <cstdint>

#include "mmimo/circle.h"
#include "mmimo/split_complex.h"

namespace mmimo {

constexpr std::size_t kTapGroup = 16;

struct TapShape {
    std::size_t beams;
    std::size_t users;
    std::size_t taps;

    std::size_t row(std::size_t beam, std::size_t user) const {
        return (beam * users + user) * taps;
    }
};

/// Independent taps. `noise` is (M,), the variance that it gives a tap.
struct TapPrior {
    TapShape shape;
    SplitComplex<float> level;
    float* variance;
    float* noise;
};

/// One frame's pilots in the delay domain, and where each user lies in them.
struct Circles {
    const Sample* received;  ///< (M, N, G): the inverse DFT of the subcarriers, over G.
    std::size_t n_codes;
    CircleBand band;
    std::int64_t* codes;   ///< (K,): the circle of each user.
    std::int64_t* starts;  ///< (K,): where its first tap lies, from 0 to G - 1.
    Sample* turns;         ///< (K,): the factor with which its mean taps arrive.
};

/// What a frame adds to taps of means m and variances v. With C the covariance of the received
/// pilots, a the tap's signature and e the pilots minus their mean:
struct Innovations {
    SplitComplex<float> values;  ///< a^H C^-1 e. The LMMSE estimate is m + v times this.
    float* precision;            ///< a^H C^-1 a, which is also the variance of the value.
    float* total;                ///< The variance of all taps that lie at this place, plus noise.
};

/// Sums over a beam's circles and over a user's taps, from which noise and changes are judged.
struct InnovationSums {
    float* noise;        ///< (M, 2): the noise variance times the sums of |value|^2 and precision.
    const float* watch;  ///< (K, W): the weights of the next.
    float* users;        ///< (M, K): the weighted sum of |value|^2 / precision.
};

struct TapEstimate {
    const Sample* factors;  ///< (K,): the factor on `taps`.
    Sample* taps;           ///< (K, M, W).
    float* errors;          ///< (M, K): the error variance of the taps together, without `factors`.
};

/// Solves the joint LMMSE problem of all users exactly, in each beam.
void innovate(const TapPrior& prior, const Circles& circles, const Innovations& out,
              const InnovationSums& sums, const TapEstimate& estimate);

/// How a user's means m match r, which is what was received less the other users' means. It is a
/// row of numbers, so that those of the beams are easily summed.
template <typename T>
struct Correlation {
    T* row;
    std::size_t reach;

    static constexpr std::size_t size(std::size_t reach) { return 3 + 3 * (2 * reach + 1); }
    /// sum_d |m[d]|^2, and the sum of the taps' variances.
    T& energy() const { return row[0]; }
    T& uncertainty() const { return row[1]; }
    /// The part of `spread` at lag 0 that is not the user's own fading.
    T& foreign() const { return row[2]; }
    /// sum_d conj(m[d]) r[d + lag - reach], and its variance.
    T& real(std::size_t lag) const { return row[3 + 3 * lag]; }
    T& imaginary(std::size_t lag) const { return row[4 + 3 * lag]; }
    T& spread(std::size_t lag) const { return row[5 + 3 * lag]; }
};

/// Fills `rows` with one Correlation for each user.
void correlate_beam(const TapPrior& prior, const Circles& circles, std::size_t beam,
                    std::size_t reach, float* rows);

/// In place, on one user's taps in one beam: values[d] = sum_j filter[j] values[d + reach - j], for
/// j up to 2 reach.
void filter_taps(const float* filter, std::size_t reach, std::size_t n_taps, float* values);

}  // namespace mmimo
