#include "mmimo/streams.h"

#include <algorithm>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "streams.cc"
#include <hwy/cache_control.h>
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

// Without its sign, a float's bits sort as its size does, with infinity and NaN on top.
constexpr std::int32_t kMagnitudeBits = 0x7FFFFFFF;
constexpr size_t kPortsAhead = 8;
constexpr size_t kLineSamples = 8;

void Gather(const Sample* const* ports, size_t n_ports, const std::int64_t* starts, size_t n_frames,
            size_t length, Sample* out, float* peaks) {
    const hn::ScalableTag<float> d;
    const hn::RebindToSigned<decltype(d)> bits;
    const auto magnitude = hn::Set(bits, kMagnitudeBits);
    const size_t lanes = hn::Lanes(d);
    const size_t prefetched = std::min<size_t>(length, 4 * kLineSamples);
    for (size_t f = 0; f < n_frames; ++f) {
        auto largest = hn::Zero(bits);
        std::int32_t peak = 0;
        for (size_t m = 0; m < n_ports; ++m, out += length) {
            // The hardware cannot foresee the jump to the next port's buffer.
            const Sample* coming = ports[std::min(m + kPortsAhead, n_ports - 1)] + starts[f];
            for (size_t t = 0; t < prefetched; t += kLineSamples) {
                hwy::Prefetch(coming + t);
            }
            const auto* source = reinterpret_cast<const float*>(ports[m] + starts[f]);
            auto* target = reinterpret_cast<float*>(out);
            size_t i = 0;
            for (; i + lanes <= 2 * length; i += lanes) {
                const auto values = hn::LoadU(d, source + i);
                hn::StoreU(values, d, target + i);
                largest = hn::Max(largest, hn::And(hn::BitCast(bits, values), magnitude));
            }
            for (; i < 2 * length; ++i) {
                std::int32_t value = 0;
                std::memcpy(&value, source + i, sizeof value);
                target[i] = source[i];
                peak = std::max(peak, value & kMagnitudeBits);
            }
        }
        peak = std::max(peak, hn::GetLane(hn::MaxOfLanes(bits, largest)));
        std::memcpy(peaks + f, &peak, sizeof peak);
    }
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(Gather);

void gather(const Sample* const* ports, std::size_t n_ports, const std::int64_t* starts,
            std::size_t n_frames, std::size_t length, Sample* out, float* peaks) {
    HWY_DYNAMIC_DISPATCH(Gather)(ports, n_ports, starts, n_frames, length, out, peaks);
}

void scatter(const Sample* frames, std::size_t length, std::size_t first, std::size_t count,
             Sample* const* ports, std::size_t n_ports) {
    for (std::size_t done = 0; done < count;) {
        const std::size_t frame = (first + done) / length;
        const std::size_t offset = (first + done) % length;
        const std::size_t run = std::min(length - offset, count - done);
        for (std::size_t m = 0; m < n_ports; ++m) {
            std::copy_n(frames + (frame * n_ports + m) * length + offset, run, ports[m] + done);
        }
        done += run;
    }
}

}  // namespace mmimo
#endif
