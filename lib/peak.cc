#include "mmimo/peak.h"

#include "mmimo/aligned.h"
#include "mmimo/fft.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "peak.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

double SpinFmas(std::size_t rounds) {
    constexpr std::size_t kChains = 12;
    const hn::ScalableTag<float> d;
    volatile float unknown = 0.5F;  // so that nothing can be worked out in advance
    const auto factor = hn::Set(d, unknown);
    hn::Vec<decltype(d)> chains[kChains];
    for (auto& chain : chains) {
        chain = hn::Set(d, unknown);
    }
    for (std::size_t round = 0; round < rounds; ++round) {
#pragma GCC unroll 12
        for (auto& chain : chains) {
            chain = hn::MulAdd(chain, factor, factor);
        }
    }
    for (const auto& chain : chains) {
        unknown = hn::GetLane(chain);
    }
    return 2.0 * static_cast<double>(rounds * kChains * hn::Lanes(d));
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(SpinFmas);

double spin_fmas(std::size_t rounds) { return HWY_DYNAMIC_DISPATCH(SpinFmas)(rounds); }

void spin_ffts(std::size_t size, std::size_t count) {
    const Fft<float> fft(size, FftDirection::kForward);
    const AlignedVector<std::complex<float>> in(size, 1);
    AlignedVector<std::complex<float>> out(size);
    for (std::size_t i = 0; i < count; ++i) {
        fft(in.data(), out.data());
    }
}

}  // namespace mmimo
#endif
