#include "mmimo/streams.h"

#include <algorithm>
#include <cstring>
#include <numeric>
#include <type_traits>
#include <vector>

#include "mmimo/transpose.h"
#include "mmimo/workers.h"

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
// Each port's buffer is another page. So many go through all frames together, and stay in the TLB.
constexpr size_t kTilePorts = 32;
constexpr size_t kWireRun = 8;
constexpr size_t kLineBytes = 64;

/// Copies samples, and keeps the largest part that it has seen.
class Copier {
public:
    HWY_INLINE Copier() : largest_(hn::Zero(Bits())) {}

    HWY_INLINE void copy(const PortFrames& from, size_t port, size_t start, size_t count,
                         Sample* out) {
        auto* target = reinterpret_cast<float*>(out);
        if (from.integers) {
            copy(static_cast<const std::int16_t*>(from.ports[port]) + 2 * start, 2 * count, target);
        } else {
            copy(static_cast<const float*>(from.ports[port]) + 2 * start, 2 * count, target);
        }
    }

    template <typename T>
    HWY_INLINE void copy(const T* source, size_t count, float* target) {
        const hn::ScalableTag<float> d;
        auto largest = largest_;
        size_t i = 0;
        for (; i + hn::Lanes(d) <= count; i += hn::Lanes(d)) {
            largest = hn::Max(largest, move(d, source + i, target + i));
        }
        largest_ = largest;
        for (; i < count; ++i) {
            const hn::CappedTag<float, 1> one;
            rest_ = std::max(rest_, hn::GetLane(move(one, source + i, target + i)));
        }
    }

    HWY_INLINE float peak() const {
        const std::int32_t bits = std::max(rest_, hn::GetLane(hn::MaxOfLanes(Bits(), largest_)));
        float value = 0;
        std::memcpy(&value, &bits, sizeof value);
        return value;
    }

private:
    using Bits = hn::ScalableTag<std::int32_t>;

    template <class D>
    static HWY_INLINE hn::Vec<D> load(D d, const float* parts) {
        return hn::LoadU(d, parts);
    }

    template <class D>
    static HWY_INLINE hn::Vec<D> load(D d, const std::int16_t* parts) {
        const auto wide =
            hn::PromoteTo(hn::RebindToSigned<D>(), hn::LoadU(hn::Rebind<std::int16_t, D>(), parts));
        return hn::ConvertTo(d, wide) * hn::Set(d, 1 / kIntegerFullScale);
    }

    template <class D, typename T>
    static HWY_INLINE auto move(D d, const T* source, float* target) {
        const hn::RebindToSigned<D> bits;
        const auto values = load(d, source);
        hn::StoreU(values, d, target);
        return hn::And(hn::BitCast(bits, values), hn::Set(bits, kMagnitudeBits));
    }

    hn::Vec<Bits> largest_;
    std::int32_t rest_ = 0;
};

/// Sample by sample, so that each cache line of the wire is fetched once.
template <typename T>
void Unweave(const PortFrames& from, size_t port, size_t start, SampleMatrix out) {
    for (size_t first = 0; first < out.columns; first += kWireRun) {
        const size_t count = std::min(kWireRun, out.columns - first);
        for (size_t r = 0; r < out.rows; ++r) {
            const T* source =
                static_cast<const T*>(from.ports[port + r]) + (start + first) * from.stride;
            Sample* target = out.row(r) + first;
            hwy::Prefetch(source + (kWireRun + r % kWireRun) * from.stride);
            for (size_t n = 0; n < count; ++n, source += from.stride) {
                if constexpr (std::is_same_v<T, Sample>) {
                    std::memcpy(target + n, source, sizeof(Sample));
                } else {
                    target[n] = Sample(source->real, source->imaginary) * (1 / kIntegerFullScale);
                }
            }
        }
    }
}

void Read(const PortFrames& from, size_t port, size_t start, SampleMatrix out, float* peaks) {
    if (from.stride != 1) {
        (from.integers ? Unweave<IntegerSample> : Unweave<Sample>)(from, port, start, out);
    }
    for (size_t r = 0; r < out.rows; ++r) {
        Copier copier;
        if (from.stride == 1) {
            copier.copy(from, port + r, start, out.columns, out.row(r));
        } else {
            auto* parts = reinterpret_cast<float*>(out.row(r));
            copier.copy(parts, 2 * out.columns, parts);
        }
        peaks[r] = copier.peak();
    }
}

float LargestPart(const Sample* samples, size_t count) {
    constexpr size_t kPiece = 256;
    float discarded[2 * kPiece];
    Copier copier;
    for (size_t done = 0; done < count; done += kPiece) {
        copier.copy(reinterpret_cast<const float*>(samples + done),
                    2 * std::min(kPiece, count - done), discarded);
    }
    return copier.peak();
}

void GatherWire(const PortFrames& from, size_t length, Sample* out, float* peaks) {
    for (size_t f = 0; f < from.n_frames; ++f) {
        peaks[f] = 0;
        for (size_t m = 0; m < from.n_ports; m += kWirePorts) {
            const size_t count = std::min(kWirePorts, from.n_ports - m);
            float some[kWirePorts];
            Read(from, m, from.starts[f],
                 {out + (f * from.n_ports + m) * length, count, length, length}, some);
            for (size_t r = 0; r < count; ++r) {
                peaks[f] = larger_peak(peaks[f], some[r]);
            }
        }
    }
}

/// `from` is a copy, or each store would force its fields to be read again.
template <typename T>
void GatherPorts(const PortFrames from, size_t length, Sample* out, float* peaks) {
    const size_t prefetched = std::min(2 * length * sizeof(T), 4 * kLineBytes);
    std::fill_n(peaks, from.n_frames, 0.0F);
    for (size_t first = 0; first < from.n_ports; first += kTilePorts) {
        const size_t end = std::min(first + kTilePorts, from.n_ports);
        for (size_t f = 0; f < from.n_frames; ++f) {
            const std::int64_t start = from.starts[f];
            const std::int64_t next = from.starts[std::min(f + 1, from.n_frames - 1)];
            Copier copier;
            for (size_t m = first; m < end; ++m) {
                const T* parts = static_cast<const T*>(from.ports[m]);
                for (size_t at = 0; at < prefetched; at += kLineBytes) {
                    hwy::Prefetch(reinterpret_cast<const char*>(parts + 2 * next) + at);
                }
                copier.copy(parts + 2 * start, 2 * length,
                            reinterpret_cast<float*>(out + (f * from.n_ports + m) * length));
            }
            peaks[f] = larger_peak(peaks[f], copier.peak());
        }
    }
}

void Gather(const PortFrames& from, size_t length, Sample* out, float* peaks) {
    if (from.stride != 1) {
        return GatherWire(from, length, out, peaks);
    }
    (from.integers ? GatherPorts<std::int16_t> : GatherPorts<float>)(from, length, out, peaks);
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(Read);
HWY_EXPORT(Gather);
HWY_EXPORT(LargestPart);

void PortFrames::read(std::size_t frame, std::size_t first_port, std::size_t offset,
                      SampleMatrix out, float* peaks) const {
    HWY_DYNAMIC_DISPATCH(Read)(*this, first_port, starts[frame] + offset, out, peaks);
}

namespace {

// In samples, and a megabyte. From there on a frame's copy takes far longer than waking the
// helpers.
constexpr std::size_t kLargeFrame = std::size_t{1} << 17U;

/// `gather` for frames that are worth sharing out by their ports.
void gather_by_ports(const PortFrames& ports, std::size_t length, Sample* out, float* peaks) {
    const std::size_t n_sets = (ports.n_ports + kWirePorts - 1) / kWirePorts;
    std::vector<float> own_peaks(ports.n_frames * n_sets);
    parallel_for(own_peaks.size(), [&](std::size_t item) {
        const std::size_t frame = item / n_sets, first = item % n_sets * kWirePorts;
        PortFrames some = ports;
        some.ports += first;
        some.n_ports = std::min(kWirePorts, ports.n_ports - first);
        some.starts += frame;
        some.n_frames = 1;
        Sample* part = out + (frame * ports.n_ports + first) * length;
        HWY_DYNAMIC_DISPATCH(Gather)(some, length, part, &own_peaks[item]);
    });
    for (std::size_t frame = 0; frame < ports.n_frames; ++frame) {
        const float* own = &own_peaks[frame * n_sets];
        peaks[frame] = std::accumulate(own, own + n_sets, 0.0F, larger_peak);
    }
}

}  // namespace

void gather(const PortFrames& ports, std::size_t length, Sample* out, float* peaks) {
    const std::size_t size = ports.n_ports * length;
    if (size >= kLargeFrame) {
        return gather_by_ports(ports, length, out, peaks);
    }
    constexpr std::size_t kSampleCost = 32;  // as it comes from memory
    const std::size_t grain = alone_if_short(ports.n_frames, kSampleCost * size, items_for(size));
    parallel_ranges(ports.n_frames, grain, [&](std::size_t begin, std::size_t end) {
        PortFrames some = ports;
        some.starts += begin;
        some.n_frames = end - begin;
        HWY_DYNAMIC_DISPATCH(Gather)(some, length, out + begin * size, peaks + begin);
    });
}

float largest_part(const Sample* samples, std::size_t count) {
    return HWY_DYNAMIC_DISPATCH(LargestPart)(samples, count);
}

void scatter(const Sample* frames, std::size_t length, std::size_t first, std::size_t count,
             Sample* const* ports, std::size_t n_ports, std::size_t stride) {
    bool side_by_side = stride > 1;
    for (std::size_t m = 1; side_by_side && m < n_ports; ++m) {
        side_by_side = ports[m] == ports[0] + m;
    }
    for (std::size_t done = 0; done < count;) {
        const std::size_t offset = (first + done) % length;
        const std::size_t run = std::min(length - offset, count - done);
        const Sample* rows = frames + (first + done) / length * n_ports * length + offset;
        if (side_by_side) {
            transpose(rows, length, n_ports, run, ports[0] + done * stride, stride);
        }
        for (std::size_t m = 0; !side_by_side && m < n_ports; ++m) {
            if (stride == 1) {
                std::copy_n(rows + m * length, run, ports[m] + done);
            } else {
                transpose(rows + m * length, 0, 1, run, ports[m] + done * stride, stride);
            }
        }
        done += run;
    }
}

}  // namespace mmimo
#endif
