#pragma once

// The kernels of the wideband estimators. mmimo/core/band.py explains taps, codes and circles.
// An array of taps is (M beams, K users, W taps), and W is a multiple of kTapGroup.

#include <cstddef>
#include <cstdint>

#include "mmimo/matrix_view.h"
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

/// One frame's pilots in the delay domain, and where each user lies in them.
struct Circles {
    const Sample* received;  ///< (M, N, G): the inverse DFT of the subcarriers, over G.
    std::size_t n_codes;
    std::size_t grid;
    std::size_t n_subcarriers;
    const std::int64_t* codes;   ///< (K,): the circle of each user.
    const std::int64_t* starts;  ///< (K,): where its first tap lies, from 0 to G - 1.
    const Sample* turns;         ///< (K,): the factor with which its mean taps arrive.
};

/// Fills one circle, (G,), from the values on its subcarriers, which lie `stride` apart.
void to_circle(const Sample* values, std::ptrdiff_t stride, std::size_t n_subcarriers, float scale,
               std::size_t grid, Sample* circle);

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

/// Solves the joint LMMSE problem of all users exactly, in each beam. `noise` is (M,), for a tap.
void innovate(TapShape shape, const Circles& circles, SplitComplex<float> means,
              const float* variances, const float* noise, const Innovations& out,
              const InnovationSums& sums);

/// How each user's means m match r, which is what was received less the other users' means.
struct Correlations {
    std::size_t reach;
    Sample* values;   ///< (M, K, 2 reach + 1): sum_d conj(m[d]) r[d + lag], from lag -reach on.
    float* energies;  ///< (M, K): sum_d |m[d]|^2.
    float* spreads;   ///< (M, K, 2 reach + 1): the variance of each value.
    float* foreign;   ///< (M, K): the part of that at lag 0 which is not the user's own fading.
};

void correlate_taps(TapShape shape, const Circles& circles, SplitComplex<float> means,
                    const float* variances, const float* noise, const Correlations& out);

/// In place, values[d] = sum_j filters[k][j] values[d + reach - j], with `filters` (K, 2 reach +
/// 1). Only users whose `chosen` is set are filtered.
void filter_taps(TapShape shape, const bool* chosen, const float* filters, std::size_t reach,
                 float* values);

}  // namespace mmimo
