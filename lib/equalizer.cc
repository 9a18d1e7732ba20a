// The Gram matrix is scaled to a unit diagonal, so that nothing depends on the users' levels.
#include "mmimo/equalizer.h"

#include <algorithm>
#include <cmath>
#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalizer.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

/// Gauss and Jordan's inverse in place. A positive definite matrix needs no pivoting.
/// Returns the smallest pivot.
double Invert(double* real, double* imaginary, size_t size, size_t stride) {
    const hn::CappedTag<double, 8> d;
    double smallest = 1;
    for (size_t k = 0; k < size; ++k) {
        double* pivot_real = real + k * stride;
        double* pivot_imaginary = imaginary + k * stride;
        smallest = std::min(smallest, pivot_real[k]);
        const double reciprocal = 1 / pivot_real[k];
        // With 1 added here, the row update below leaves -factor / pivot in column k.
        pivot_real[k] += 1;
        pivot_imaginary[k] = 0;
        for (size_t j = 0; j < stride; ++j) {
            pivot_real[j] *= reciprocal;
            pivot_imaginary[j] *= reciprocal;
        }
        for (size_t i = 0; i < size; ++i) {
            if (i == k) {
                continue;
            }
            double* row_real = real + i * stride;
            double* row_imaginary = imaginary + i * stride;
            const auto a = hn::Set(d, row_real[k]);
            const auto b = hn::Set(d, row_imaginary[k]);
            for (size_t j = 0; j < stride; j += hn::Lanes(d)) {
                const auto x = hn::LoadU(d, pivot_real + j);
                const auto y = hn::LoadU(d, pivot_imaginary + j);
                const auto old_real = hn::LoadU(d, row_real + j);
                const auto old_imaginary = hn::LoadU(d, row_imaginary + j);
                hn::StoreU(hn::MulAdd(b, y, hn::NegMulAdd(a, x, old_real)), d, row_real + j);
                hn::StoreU(hn::NegMulAdd(b, x, hn::NegMulAdd(a, y, old_imaginary)), d,
                           row_imaginary + j);
            }
        }
        pivot_real[k] = reciprocal;
    }
    return smallest;
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {
namespace {

float saturated(double value) {
    return static_cast<float>(std::min<double>(value, std::numeric_limits<float>::max()));
}

}  // namespace

HWY_EXPORT(Invert);

Equalizer::Equalizer(Detector detector, const double* powers, std::size_t n_users)
    : detector_(detector),
      powers_(powers),
      size_(n_users),
      stride_((n_users + 7) / 8 * 8),
      inverse_norms_(n_users),
      noise_shares_(n_users),
      real_(size_ * stride_),
      imaginary_(size_ * stride_) {}

void Equalizer::load(ConstSampleMatrix gram, double noise) {
    for (std::size_t k = 0; k < size_; ++k) {
        const double energy = gram.row(k)[k].real();
        const bool silent = powers_[k] == 0 || energy == 0;
        inverse_norms_[k] = silent ? 0 : 1 / std::sqrt(energy);
        noise_shares_[k] = silent ? 0 : noise / (powers_[k] * energy);
    }
    std::fill(real_.begin(), real_.end(), 0.0);
    std::fill(imaginary_.begin(), imaginary_.end(), 0.0);
    for (std::size_t k = 0; k < size_; ++k) {
        for (std::size_t j = 0; j < size_; ++j) {
            const double scale = inverse_norms_[k] * inverse_norms_[j];
            real_[k * stride_ + j] = scale * gram.row(k)[j].real();
            imaginary_[k * stride_ + j] = scale * gram.row(k)[j].imag();
        }
        const double loading = std::clamp(noise_shares_[k], kLeastLoading, kMostLoading);
        real_[k * stride_ + k] = 1 + (detector_ == Detector::kMmse ? loading : 0);
    }
}

void Equalizer::match(SampleMatrix out, float* sinr) const {
    for (std::size_t k = 0; k < size_; ++k) {
        std::fill_n(out.row(k), size_, Sample());
        sinr[k] = 0;
        if (inverse_norms_[k] == 0) {
            continue;
        }
        const double inverse_energy = inverse_norms_[k] * inverse_norms_[k];
        double interference = 0;
        for (std::size_t j = 0; j < size_; ++j) {
            if (j != k && inverse_norms_[j] != 0) {
                const std::complex<double> overlap(real_[k * stride_ + j],
                                                   imaginary_[k * stride_ + j]);
                interference += std::norm(overlap) * powers_[j] / std::pow(inverse_norms_[j], 2);
            }
        }
        out.row(k)[k] = static_cast<float>(inverse_energy / std::sqrt(powers_[k]));
        sinr[k] = saturated(1 / (interference * inverse_energy / powers_[k] + noise_shares_[k]));
    }
}

bool Equalizer::solve(ConstSampleMatrix gram, double noise, SampleMatrix out, float* sinr) {
    load(gram, noise);
    if (detector_ == Detector::kMrc) {
        match(out, sinr);
        return true;
    }
    const bool mmse = detector_ == Detector::kMmse;
    const double pivot =
        HWY_DYNAMIC_DISPATCH(Invert)(real_.data(), imaginary_.data(), size_, stride_);
    bool full_rank = !(pivot < kRankFloor);
    for (std::size_t k = 0; k < size_; ++k) {
        const bool silent = inverse_norms_[k] == 0;
        const double diagonal = real_[k * stride_ + k];
        const double loading = mmse ? std::clamp(noise_shares_[k], kLeastLoading, kMostLoading) : 0;
        const double bias = 1 - loading * diagonal;
        const double scale = silent ? 0 : inverse_norms_[k] / (bias * std::sqrt(powers_[k]));
        for (std::size_t j = 0; j < size_; ++j) {
            const double factor = scale * inverse_norms_[j];
            out.row(k)[j] = {static_cast<float>(factor * real_[k * stride_ + j]),
                             static_cast<float>(factor * imaginary_[k * stride_ + j])};
        }
        sinr[k] = silent ? 0 : saturated(bias / (std::max(noise_shares_[k], loading) * diagonal));
        full_rank = full_rank && !(diagonal * kRankFloor > 1);
    }
    return mmse || full_rank;
}

}  // namespace mmimo
#endif
