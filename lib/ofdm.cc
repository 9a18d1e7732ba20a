#include "mmimo/ofdm.h"

#include <algorithm>
#include <cstdint>

#include "mmimo/aligned.h"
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

/// out[i] = a[i] b[i].
void MultiplyEach(const Sample* a, const Sample* b, size_t count, Sample* out) {
    size_t i = 0;
#if HWY_TARGET != HWY_SCALAR
    const hn::ScalableTag<float> d;
    const auto signs = hn::OddEven(hn::Set(d, 1.0F), hn::Set(d, -1.0F));
    for (const size_t step = hn::Lanes(d) / 2; i + step <= count; i += step) {
        const auto x = hn::LoadU(d, reinterpret_cast<const float*>(a + i));
        const auto y = hn::LoadU(d, reinterpret_cast<const float*>(b + i));
        const auto crossed = hn::Reverse2(d, x) * hn::DupOdd(y) * signs;
        hn::StoreU(hn::MulAdd(x, hn::DupEven(y), crossed), d, reinterpret_cast<float*>(out + i));
    }
#endif
    for (; i < count; ++i) {
        out[i] = {a[i].real() * b[i].real() - a[i].imag() * b[i].imag(),
                  a[i].real() * b[i].imag() + a[i].imag() * b[i].real()};
    }
}

/// Copies past the cache, without first reading what is overwritten. `to` is whole cache lines.
void StreamOut(const Sample* from, size_t count, Sample* to) {
    const hn::ScalableTag<float> d;
    for (size_t i = 0; i < 2 * count; i += hn::Lanes(d)) {
        hn::Stream(hn::LoadU(d, reinterpret_cast<const float*>(from) + i), d,
                   reinterpret_cast<float*>(to) + i);
    }
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(MultiplyEach);
HWY_EXPORT(StreamOut);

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

/// Calls body(frame, first, count) on the workers, for runs of `most` of a frame's P T symbols.
template <typename T, typename Body>
void for_each_tile(const OfdmFormat& format, const CarrierArray<T>& symbols, size_t most,
                   Body body) {
    const size_t n_rows = symbols.rows * symbols.columns;
    const size_t step = std::min(n_rows, most);
    const size_t n_tiles = (n_rows + step - 1) / step;
    const size_t grain = items_for(step * kFftCost * format.fft_size);
    parallel_ranges(symbols.n_frames * n_tiles, grain, [&](size_t begin, size_t end) {
        for (size_t tile = begin; tile < end; ++tile) {
            const size_t first = tile % n_tiles * step;
            body(tile / n_tiles, first, std::min(step, n_rows - first));
        }
    });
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

}  // namespace

void demodulate(const Demodulation& how, const PortFrames& ports, const CarrierArray<Sample>& out,
                float* peaks) {
    const OfdmFormat& format = how.format;
    const Fft<float> fft(format.fft_size, FftDirection::kForward);
    const size_t n_carriers = format.n_carriers;
    const size_t below = format.below();
    const size_t n_symbols = out.columns;
    const size_t n_rows = out.rows * n_symbols;
    const size_t length = format.symbol_samples();
    const size_t skipped = format.cp_len - how.advance;
    const size_t together = ports.stride == 1 ? 1 : kWirePorts;
    const size_t room = whole_lines(length + kLineSamples);
    const bool streams = out.carriers_last && n_carriers % kLineSamples == 0 &&
                         reinterpret_cast<std::uintptr_t>(out.data) % kAlignment == 0 &&
                         n_rows * n_carriers * sizeof(Sample) > kMostCachedBytes;
    // A tile is whole ports, or from a wire whole sets of them.
    const size_t least = out.carriers_last ? 1 : (kTileRows + n_symbols - 1) / n_symbols;
    const size_t step = (least + together - 1) / together * together * n_symbols;
    for_each_tile(format, out, step, [&](size_t frame, size_t first, size_t count) {
        thread_local AlignedVector<Sample> buffers[3];
        Sample* windows =
            room_for(whole_lines(skipped) + together * room, buffers[0]) + whole_lines(skipped);
        Sample* spectrum = room_for(format.fft_size, buffers[1]);
        Sample* tile = out.carriers_last ? out.frame(frame) + first * n_carriers
                                         : room_for(count * n_carriers, buffers[2]);
        const auto multiply = HWY_DYNAMIC_DISPATCH(MultiplyEach);
        const size_t end = (first + count) / n_symbols;
        for (size_t port = first / n_symbols; port < end; port += together) {
            const size_t n_ports = std::min(together, end - port);
            for (size_t t = 0; t < n_symbols; ++t) {
                float largest[kWirePorts];
                ports.read(frame, port, t * length, {windows - skipped, n_ports, length, room},
                           largest);
                for (size_t p = 0; p < n_ports; ++p) {
                    const size_t row = (port + p) * n_symbols + t;
                    const Sample* factors = how.factors.row(port + p);
                    Sample* target = tile + (row - first) * n_carriers;
                    Sample* symbols = streams ? windows + p * room : target;
                    peaks[frame * n_rows + row] = largest[p];
                    fft(windows + p * room, spectrum);
                    multiply(spectrum + format.fft_size - below, factors, below, symbols);
                    multiply(spectrum + 1, factors + below, n_carriers - below, symbols + below);
                    if (streams) {
                        HWY_DYNAMIC_DISPATCH(StreamOut)(symbols, n_carriers, target);
                    }
                }
            }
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
    for_each_tile(format, symbols, kTileRows, [&](size_t frame, size_t first, size_t count) {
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
            multiply(values, factors.row(frame), below, spectrum + format.fft_size - below);
            multiply(values + below, factors.row(frame) + below, n_carriers - below, spectrum + 1);
            fft(spectrum, body);
            Sample* out = samples.row(frame * symbols.rows + row / symbols.columns) +
                          row % symbols.columns * format.symbol_samples();
            out = std::copy_n(body + format.fft_size - format.cp_len, format.cp_len, out);
            std::copy_n(body, format.fft_size, out);
        }
    });
}

}  // namespace mmimo
#endif
