#include "mmimo/ofdm.h"

#include <algorithm>
#include <cstdint>
#include <limits>

#include "mmimo/aligned.h"
#include "mmimo/coming.h"
#include "mmimo/fft.h"
#include "mmimo/workers.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ofdm.cc"
#include <hwy/cache_control.h>
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

/// out[i] = a[i] b[i]. With kStreams, `out` is whole cache lines, and is written past the cache
/// without first being read. Some of `coming` is fetched meanwhile.
template <bool kStreams>
void multiply_each(const Sample* a, const Sample* b, size_t count, Sample* out,
                   [[maybe_unused]] Coming& coming) {
    size_t i = 0;
#if HWY_TARGET != HWY_SCALAR
    const hn::ScalableTag<float> d;
    const auto signs = hn::OddEven(hn::Set(d, 1.0F), hn::Set(d, -1.0F));
    Coming rest = coming;
    for (const size_t step = hn::Lanes(d) / 2; i + step <= count; i += step) {
        if (i * sizeof(Sample) % kAlignment == 0) {
            rest.fetch(2);
        }
        const auto x = hn::LoadU(d, reinterpret_cast<const float*>(a + i));
        const auto y = hn::LoadU(d, reinterpret_cast<const float*>(b + i));
        const auto product =
            hn::MulAdd(x, hn::DupEven(y), hn::Reverse2(d, x) * hn::DupOdd(y) * signs);
        if constexpr (kStreams) {
            hn::Stream(product, d, reinterpret_cast<float*>(out + i));
        } else {
            hn::StoreU(product, d, reinterpret_cast<float*>(out + i));
        }
    }
    coming = rest;
#endif
    for (; i < count; ++i) {
        out[i] = {a[i].real() * b[i].real() - a[i].imag() * b[i].imag(),
                  a[i].real() * b[i].imag() + a[i].imag() * b[i].real()};
    }
}

void MultiplyEach(const Sample* a, const Sample* b, size_t count, Sample* out, bool streams,
                  Coming& coming) {
    (streams ? multiply_each<true> : multiply_each<false>)(a, b, count, out, coming);
}

/// As PortFrames::read finds it. Without its sign, a float's bits sort as its size does.
float Peak(const Sample* samples, size_t count) {
    const hn::ScalableTag<std::int32_t> d;
    const auto* parts = reinterpret_cast<const float*>(samples);
    const auto magnitude = hn::Set(d, std::numeric_limits<std::int32_t>::max());
    auto largest = hn::Zero(d);
    for (size_t i = 0; i < 2 * count; i += hn::Lanes(d)) {
        const float* from = parts + std::min(i, 2 * count - hn::Lanes(d));
        const auto bits = hn::BitCast(d, hn::LoadU(hn::ScalableTag<float>(), from));
        largest = hn::Max(largest, hn::And(bits, magnitude));
    }
    return hn::GetLane(hn::BitCast(hn::ScalableTag<float>(), hn::MaxOfLanes(d, largest)));
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(MultiplyEach);
HWY_EXPORT(Peak);

namespace {

using std::size_t;

// Where subcarriers come first in an array, so many symbols are transposed together, which takes
// whole cache lines.
constexpr size_t kTileRows = 32;
constexpr size_t kLineSamples = kAlignment / sizeof(Sample);

// A larger frame of symbols would leave the cache before it is detected, and push the rest out.
constexpr size_t kMostCachedBytes = size_t{4} << 20U;

size_t whole_lines(size_t n_samples) {
    return (n_samples + kLineSamples - 1) / kLineSamples * kLineSamples;
}

/// Items that call body(frame, first, count), for runs of `most` of a frame's P T symbols.
template <typename T, typename Body>
Items tiles(const OfdmFormat& format, const CarrierArray<T>& symbols, size_t most, Body body) {
    const size_t n_rows = symbols.rows * symbols.columns;
    const size_t step = std::min(n_rows, most);
    const size_t n_tiles = (n_rows + step - 1) / step;
    const size_t grain = items_for(step * kFftCost * format.fft_size);
    const size_t total = symbols.n_frames * n_tiles;
    const auto run = [=](size_t item) {
        for (size_t tile = item * grain; tile < std::min(total, (item + 1) * grain); ++tile) {
            const size_t first = tile % n_tiles * step;
            body(tile / n_tiles, first, std::min(step, n_rows - first));
        }
    };
    return {(total + grain - 1) / grain, run};
}

/// Rows of `to` are far apart, so each is written in one go.
void transpose(ConstSampleMatrix from, SampleMatrix to) {
    for (size_t r = 0; r < to.rows; ++r) {
        for (size_t c = 0; c < to.columns; c += kLineSamples) {
            __builtin_prefetch(to.row(std::min(r + kLineSamples, to.rows - 1)) + c, 1);
        }
        for (size_t c = 0; c < to.columns; ++c) {
            to.row(r)[c] = from.row(c)[r];
        }
    }
}

class Demodulator {
public:
    Demodulator(const Demodulation& how, const PortFrames& ports, size_t n_symbols, bool streams)
        : how_(how),
          ports_(ports),
          fft_(how.format.fft_size, FftDirection::kForward),
          n_symbols_(n_symbols),
          length_(how.format.symbol_samples()),
          skipped_(how.format.cp_len - how.advance),
          streams_(streams) {}

    /// Ports that share a wire are read together.
    size_t together() const { return ports_.stride == 1 ? 1 : kWirePorts; }

    /// `out`, (ports, T, S), and `peaks`, (ports, T), begin with those of `port`.
    void run(size_t frame, size_t port, size_t n_ports, Sample* out, float* peaks) const {
        thread_local AlignedVector<Sample> memory;
        const size_t room = whole_lines(length_ + kLineSamples);
        const size_t lead = whole_lines(skipped_);
        Sample* copies = room_for(lead + n_ports * room, memory) + lead - skipped_;
        const bool in_place = ports_.stride == 1 && !ports_.integers && length_ >= kLineSamples;
        for (size_t t = 0; t < n_symbols_; ++t) {
            float largest[kWirePorts];
            const Sample* samples = copies;
            if (in_place) {
                samples = static_cast<const Sample*>(ports_.ports[port]) + start(frame, t);
                largest[0] = HWY_DYNAMIC_DISPATCH(Peak)(samples, length_);
            } else {
                ports_.read(frame, port, how_.offset + t * length_,
                            {copies, n_ports, length_, room}, largest);
            }
            for (size_t p = 0; p < n_ports; ++p) {
                const size_t row = p * n_symbols_ + t;
                peaks[row] = largest[p];
                transform(samples + p * room + skipped_, how_.factors.row(port + p),
                          out + row * how_.format.n_carriers, after(frame, port, t));
            }
        }
    }

private:
    size_t start(size_t frame, size_t symbol) const {
        return static_cast<size_t>(ports_.starts[frame]) + how_.offset + symbol * length_;
    }

    Coming after(size_t frame, size_t port, size_t symbol) const {
        port += (symbol + 1) / n_symbols_;
        if (ports_.stride != 1 || port == ports_.n_ports) {
            return {};
        }
        const size_t bytes = ports_.integers ? sizeof(IntegerSample) : sizeof(Sample);
        const size_t first = start(frame, (symbol + 1) % n_symbols_);
        return {static_cast<const char*>(ports_.ports[port]) + first * bytes,
                length_ * bytes / kAlignment};
    }

    void transform(const Sample* window, const Sample* factors, Sample* out, Coming coming) const {
        thread_local AlignedVector<Sample> memory;
        const OfdmFormat& format = how_.format;
        const size_t below = format.below(), above = format.n_carriers - below;
        Sample* spectrum = room_for(format.fft_size, memory);
        coming.fetch(kLinesInFlight);
        fft_(window, spectrum);
        const auto multiply = HWY_DYNAMIC_DISPATCH(MultiplyEach);
        multiply(spectrum + format.fft_size - below, factors, below, out, streams_, coming);
        multiply(spectrum + 1, factors + below, above, out + below, streams_, coming);
    }

    Demodulation how_;
    PortFrames ports_;
    Fft<float> fft_;
    size_t n_symbols_;
    size_t length_;
    size_t skipped_;
    bool streams_;
};

}  // namespace

Items demodulation(const Demodulation& how, const PortFrames& ports,
                   const CarrierArray<Sample>& out, float* peaks) {
    const size_t n_carriers = out.n_carriers;
    const size_t n_symbols = out.columns;
    const size_t n_rows = out.rows * n_symbols;
    const bool streams = out.carriers_last && n_carriers % (2 * kLineSamples) == 0 &&
                         reinterpret_cast<std::uintptr_t>(out.data) % kAlignment == 0 &&
                         n_rows * n_carriers * sizeof(Sample) > kMostCachedBytes;
    const Demodulator demodulator(how, ports, n_symbols, streams);
    // A tile is whole ports, or from a wire whole sets of them.
    const size_t together = demodulator.together();
    const size_t least = out.carriers_last ? 1 : (kTileRows + n_symbols - 1) / n_symbols;
    const size_t step = (least + together - 1) / together * together * n_symbols;
    return tiles(how.format, out, step, [=](size_t frame, size_t first, size_t count) {
        thread_local AlignedVector<Sample> memory;
        Sample* tile = out.carriers_last ? out.frame(frame) + first * n_carriers
                                         : room_for(count * n_carriers, memory);
        for (size_t row = 0; row < count; row += together * n_symbols) {
            demodulator.run(frame, (first + row) / n_symbols,
                            std::min(together, (count - row) / n_symbols), tile + row * n_carriers,
                            peaks + frame * n_rows + first + row);
        }
        if (streams) {
            hwy::FlushStream();
        }
        if (!out.carriers_last) {
            transpose({tile, count, n_carriers, n_carriers},
                      {out.frame(frame) + first, n_carriers, count, n_rows});
        }
    });
}

void modulate(const OfdmFormat& format, ConstSampleMatrix factors,
              const CarrierArray<const Sample>& symbols, SampleMatrix samples) {
    const Fft<float> fft(format.fft_size, FftDirection::kInverse);
    const size_t n_carriers = format.n_carriers;
    const size_t below = format.below();
    const size_t n_rows = symbols.rows * symbols.columns;
    const Items items =
        tiles(format, symbols, kTileRows, [&](size_t frame, size_t first, size_t count) {
            thread_local AlignedVector<Sample> buffers[3];
            Sample* spectrum = room_for(format.fft_size, buffers[0]);
            Sample* body = room_for(format.fft_size, buffers[1]);
            std::fill_n(spectrum, format.fft_size, Sample());
            const Sample* tile = symbols.frame(frame) + first * n_carriers;
            if (!symbols.carriers_last) {
                Sample* gathered = room_for(count * n_carriers, buffers[2]);
                for (size_t s = 0; s < n_carriers; s += kTileRows) {
                    const size_t some = std::min(kTileRows, n_carriers - s);
                    transpose({symbols.frame(frame) + s * n_rows + first, some, count, n_rows},
                              {gathered + s, count, some, n_carriers});
                }
                tile = gathered;
            }
            for (size_t row = first; row < first + count; ++row) {
                const Sample* values = tile + (row - first) * n_carriers;
                const auto multiply = HWY_DYNAMIC_DISPATCH(MultiplyEach);
                const Sample* own = factors.row(frame);
                Coming none;
                multiply(values, own, below, spectrum + format.fft_size - below, false, none);
                multiply(values + below, own + below, n_carriers - below, spectrum + 1, false,
                         none);
                fft(spectrum, body);
                Sample* out = samples.row(frame * symbols.rows + row / symbols.columns) +
                              row % symbols.columns * format.symbol_samples();
                out = std::copy_n(body + format.fft_size - format.cp_len, format.cp_len, out);
                std::copy_n(body, format.fft_size, out);
            }
        });
    parallel_for(items.count, items.body);
}

}  // namespace mmimo
#endif
