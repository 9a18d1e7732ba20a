#include "mmimo/sample_output.h"

#include <algorithm>
#include <cstdint>

#include "mmimo/aligned.h"
#include "mmimo/workers.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sample_output.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

/// Each takes whole vectors from `i` on, and leaves `i` behind the last.
template <class D>
HWY_INLINE float LimitVectors(D d, float* parts, size_t& i, size_t count, float full_scale) {
    const auto limit = hn::Set(d, full_scale);
    auto peak = hn::Zero(d);
    for (; i + hn::Lanes(d) <= count; i += hn::Lanes(d)) {
        const auto values = hn::LoadU(d, parts + i);
        const auto sizes = hn::Abs(values);
        peak = hn::IfThenElse(sizes > peak, sizes, peak);
        if (const auto over = sizes > limit; !hn::AllFalse(d, over)) {
            hn::StoreU(hn::IfThenElse(over, hn::CopySign(limit, values), values), d, parts + i);
        }
    }
    return hn::GetLane(hn::MaxOfLanes(d, peak));
}

template <class D>
HWY_INLINE void RoundVectors(D d, const float* parts, size_t& i, size_t count, std::int16_t* out) {
    const hn::Rebind<std::int16_t, D> narrow;
    for (; i + hn::Lanes(d) <= count; i += hn::Lanes(d)) {
        const auto values = hn::LoadU(d, parts + i) * hn::Set(d, kIntegerFullScale);
        const auto codes = hn::NearestInt(hn::IfThenZeroElse(hn::IsNaN(values), values));
        hn::StoreU(hn::DemoteTo(narrow, codes), narrow, out + i);
    }
}

float Limit(Sample* samples, size_t count, float full_scale) {
    auto* parts = reinterpret_cast<float*>(samples);
    size_t i = 0;
    const float peak = LimitVectors(hn::ScalableTag<float>(), parts, i, 2 * count, full_scale);
    return std::max(peak, LimitVectors(hn::CappedTag<float, 1>(), parts, i, 2 * count, full_scale));
}

void ToIntegers(const Sample* samples, size_t count, IntegerSample* out) {
    const auto* parts = reinterpret_cast<const float*>(samples);
    auto* codes = reinterpret_cast<std::int16_t*>(out);
    size_t i = 0;
    RoundVectors(hn::ScalableTag<float>(), parts, i, 2 * count, codes);
    RoundVectors(hn::CappedTag<float, 1>(), parts, i, 2 * count, codes);
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

using std::size_t;

HWY_EXPORT(Limit);
HWY_EXPORT(ToIntegers);

namespace {

/// Moving a sample through memory takes as long as about so many complex multiply-adds.
constexpr size_t kMoveCost = 8;
/// Of each port. Shorter runs would break the hardware's prefetching.
constexpr size_t kShortestRun = 2048;

template <typename T>
std::vector<T*> advanced(const OutputPorts& to, size_t samples) {
    std::vector<T*> ports(to.ports.size());
    std::transform(to.ports.begin(), to.ports.end(), ports.begin(),
                   [&](void* port) { return static_cast<T*>(port) + samples * to.stride; });
    return ports;
}

void scatter_integers(const Sample* frames, size_t length, size_t first, size_t count,
                      const std::vector<IntegerSample*>& ports, size_t stride) {
    const auto convert = HWY_DYNAMIC_DISPATCH(ToIntegers);
    // On one wire, the ports of a cache line are written together.
    const size_t together = stride == 1 ? 1 : 2 * kWirePorts;
    thread_local AlignedVector<IntegerSample> scratch;
    for (size_t done = 0; done < count;) {
        const size_t offset = (first + done) % length;
        const size_t run = std::min(length - offset, count - done);
        const Sample* rows = frames + (first + done) / length * ports.size() * length + offset;
        for (size_t m = 0; m < ports.size(); m += together) {
            if (stride == 1) {
                convert(rows + m * length, run, ports[m] + done);
                continue;
            }
            const size_t n_rows = std::min(together, ports.size() - m);
            const size_t pitch = run + together;  // keeps the rows in different sets of the cache
            IntegerSample* codes = room_for(n_rows * pitch, scratch);
            for (size_t r = 0; r < n_rows; ++r) {
                convert(rows + (m + r) * length, run, codes + r * pitch);
            }
            for (size_t n = 0; n < run; ++n) {
                for (size_t r = 0; r < n_rows; ++r) {
                    ports[m + r][(done + n) * stride] = codes[r * pitch + n];
                }
            }
        }
        done += run;
    }
}

}  // namespace

void limit_samples(SampleMatrix samples, float full_scale, float* peaks) {
    const size_t grain = items_for(kMoveCost * samples.columns);
    parallel_ranges(samples.rows, grain, [&](size_t begin, size_t end) {
        for (size_t row = begin; row < end; ++row) {
            peaks[row] = HWY_DYNAMIC_DISPATCH(Limit)(samples.row(row), samples.columns, full_scale);
        }
    });
}

void write_ports(const Sample* frames, size_t length, size_t first, size_t count,
                 const OutputPorts& to) {
    const size_t grain = std::max(items_for(kMoveCost * to.ports.size()), kShortestRun);
    parallel_ranges(count, grain, [&](size_t begin, size_t end) {
        if (to.integers) {
            scatter_integers(frames, length, first + begin, end - begin,
                             advanced<IntegerSample>(to, begin), to.stride);
        } else {
            scatter(frames, length, first + begin, end - begin, advanced<Sample>(to, begin).data(),
                    to.ports.size(), to.stride);
        }
    });
}

}  // namespace mmimo
#endif
