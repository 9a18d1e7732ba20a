#pragma once

#include <complex>
#include <cstddef>
#include <vector>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// Rows of beams are padded to a multiple of this.
constexpr std::size_t kBeamGroup = 16;

/// One Kalman filter of two states for each beam and user. In a beam, the users' errors count as
/// independent before each frame. Channels are in units of the plan's gains, and the noise is 1.
/// docs/estimators.md has the equations. T is float or double.
template <typename T>
struct BeamFilter {
    std::size_t n_carriers;
    std::size_t n_beams;
    std::size_t padded;
    std::size_t n_pilots;
    std::size_t n_users;
    double input_scale;
    const double* output_scales;    ///< (K)
    const std::complex<T>* pilots;  ///< (N, K)
    const double* reflections;      ///< (K, 2), the lattice's coefficients
    const std::complex<T>* turns;   ///< (K), the mean rotation from frame to frame
    const T* amplitudes;            ///< (K, padded), of the part that the states hold
    const T* white;                 ///< (K, padded), the power that is new in each frame
    T* mean;                        ///< (S, 2 states, 2 parts, K, padded)
    T* covariance;                  ///< (3, K, padded): 00, 01, 11
};

template <typename T>
struct BeamFrame {
    const Sample* received;       ///< (S, M, N)
    const std::complex<T>* hops;  ///< (K)
    Sample* channel;              ///< (S, M, K)
    float* error_var;             ///< (K), the mean over the beams
    std::size_t look_stride;      ///< every so many subcarriers give looks
    Sample* looks;                ///< (S / stride, K, M): channel plus independent noise
    float* look_noise;            ///< (K, M), that noise's variance
    float* excess;                ///< (M), innovation power over its expected value
};

/// Predicts one frame ahead and takes in that frame. Returns the mean excess.
double filter_beams(const BeamFilter<float>& filter, const BeamFrame<float>& frame,
                    std::vector<char>& scratch);
double filter_beams(const BeamFilter<double>& filter, const BeamFrame<double>& frame,
                    std::vector<char>& scratch);

}  // namespace mmimo
