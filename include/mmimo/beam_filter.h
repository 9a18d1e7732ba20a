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
/// estimation/adaptive/beam_filter.py has the equations. T is float or double.
template <typename T>
struct BeamFilter {
    std::size_t n_carriers;            ///< S; they share the covariance
    std::size_t n_beams;               ///< M
    std::size_t padded;                ///< the length of a row of beams
    std::size_t n_pilots;              ///< N
    std::size_t n_users;               ///< K
    std::size_t carrier_stride;        ///< every so many subcarriers give observations
    double input_scale;                ///< 1 / sigma, which brings the received noise to 1
    const double* output_scales;       ///< (K), the roots of the plan's gains
    const std::complex<T>* pilots;     ///< (N, K), X G^(1/2) / sigma
    const double* reflections;         ///< (K, 2), the AR(2) process's reflection coefficients
    const std::complex<T>* rotations;  ///< (K), its mean rotation from frame to frame
    const T* amplitudes;               ///< (K, padded), the root of its power
    const T* white_power;              ///< (K, padded), the power that is new in each frame
    T* mean;                           ///< (S, 2 states, real and imaginary, K, padded)
    T* covariance;                     ///< (3, K, padded): the elements 00, 01 and 11
};

template <typename T>
struct BeamFrame {
    const Sample* received;       ///< (S, M, N), in the beam domain
    const std::complex<T>* hops;  ///< (K), the phase of each pilot in this frame
    Sample* channel;              ///< (S, M, K), the estimate
    Sample* observations;         ///< (S / stride, K, M): channel plus independent noise
    float* error_var;             ///< (K, M), of the estimate
    float* noise_var;             ///< (K, M), of the observations
    float* energy;                ///< (K, M), |observation|^2 as a mean over all S
    float* nis;                   ///< (M), the users' NIS, each by the share that is explained
    float* user_nis;              ///< (K), the normalised innovation squared, over all S and M
    float* user_error;            ///< (K), the mean of error_var, in the units of the estimate
};

/// For each frame in turn, predicts one frame ahead and takes that frame in.
void filter_beams(const BeamFilter<float>& filter, const std::vector<BeamFrame<float>>& frames);
void filter_beams(const BeamFilter<double>& filter, const std::vector<BeamFrame<double>>& frames);

}  // namespace mmimo
