// NumPy's normal generator would take most of a simulation's time. This is the counter-based
// Threefry-2x32 with 13 rounds (Salmon, Moraes, Dror and Shaw, 2011), then Box and Muller.
#include "mmimo/noise.h"

#include <algorithm>
#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "noise.cc"
#include <hwy/foreach_target.h>
// Only after foreach_target.h:
#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;
using std::uint32_t;

using Floats = hn::ScalableTag<float>;
using Words = hn::Vec<hn::RebindToUnsigned<Floats>>;
constexpr size_t kLanes = hn::MaxLanes(Floats());
constexpr size_t kBlock = 256;

template <int... kTurns>
HWY_INLINE void Rounds(Words& a, Words& b) {
    ((a = hn::Add(a, b), b = hn::Xor(hn::RotateRight<32 - kTurns>(b), a)), ...);
}

HWY_INLINE void Threefry(const std::array<uint32_t, 3>& key, Words& a, Words& b) {
    const hn::RebindToUnsigned<Floats> d;
    for (uint32_t step = 0; step < 4; ++step) {
        a = hn::Add(a, hn::Set(d, key[step % 3]));
        b = hn::Add(b, hn::Set(d, key[(step + 1) % 3] + step));
        if (step == 3) {
            Rounds<17>(a, b);
        } else if (step == 1) {
            Rounds<17, 29, 16, 24>(a, b);
        } else {
            Rounds<13, 15, 26, 6>(a, b);
        }
    }
}

HWY_INLINE hn::Vec<Floats> Uniform(Words bits) {
    const Floats d;
    const auto whole = hn::BitCast(hn::RebindToSigned<Floats>(), hn::ShiftRight<1>(bits));
    return hn::MulAdd(hn::ConvertTo(d, whole), hn::Set(d, 0x1p-31F), hn::Set(d, 0x1p-32F));
}

void AddNoise(float* HWY_RESTRICT parts, size_t count, float deviation, std::uint64_t key) {
    const Floats d;
    const hn::RebindToUnsigned<Floats> words;
    const auto low = static_cast<uint32_t>(key);
    const auto high = static_cast<uint32_t>(key >> 32);
    const std::array<uint32_t, 3> keys = {low, high, 0x1BD11BDA ^ low ^ high};
    HWY_ALIGN float sizes[kBlock];
    HWY_ALIGN float angles[kBlock];
    HWY_ALIGN float real[kBlock];
    HWY_ALIGN float imaginary[kBlock];
    for (size_t first = 0; first < count; first += kBlock) {
        const size_t length = std::min(kBlock, count - first);
        // Short loops, so that the processor overlaps their long chains of dependent steps.
        for (size_t t = 0; t < length; t += kLanes) {
            Words a = hn::Iota(words, static_cast<uint32_t>(first + t));
            Words b = hn::Zero(words);
            Threefry(keys, a, b);
            hn::Store(Uniform(a), d, sizes + t);
            hn::Store(hn::Mul(Uniform(b), hn::Set(d, 6.2831853F)), d, angles + t);
        }
        for (size_t t = 0; t < length; t += kLanes) {
            const auto power = hn::Mul(hn::Log(d, hn::Load(d, sizes + t)), hn::Set(d, -2.0F));
            hn::Store(hn::Mul(hn::Sqrt(hn::Abs(power)), hn::Set(d, deviation)), d, sizes + t);
        }
        for (size_t t = 0; t < length; t += kLanes) {
            const auto size = hn::Load(d, sizes + t);
            hn::Store(hn::Mul(size, hn::Cos(d, hn::Load(d, angles + t))), d, real + t);
            hn::Store(hn::Mul(size, hn::Sin(d, hn::Load(d, angles + t))), d, imaginary + t);
        }
        for (size_t t = 0; t < length; ++t) {
            parts[2 * (first + t)] += real[t];
            parts[2 * (first + t) + 1] += imaginary[t];
        }
    }
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(AddNoise);

void add_noise(Sample* samples, std::size_t count, float deviation, std::uint64_t key,
               std::uint64_t frame) {
    // An odd multiplier gives every frame a key of its own.
    const std::uint64_t own_key = key + frame * 0x9E3779B97F4A7C15ULL;
    HWY_DYNAMIC_DISPATCH(AddNoise)(reinterpret_cast<float*>(samples), count, deviation, own_key);
}

}  // namespace mmimo
#endif
