#include "mmimo/ofdm.h"

#include <algorithm>

#include "mmimo/aligned.h"
#include "mmimo/fft.h"
#include "mmimo/workers.h"

namespace mmimo {
namespace {

using std::size_t;

constexpr size_t kTileRows = 32;

void multiply(const Sample* a, const Sample* b, size_t count, Sample* out) {
    for (size_t i = 0; i < count; ++i) {
        out[i] = {a[i].real() * b[i].real() - a[i].imag() * b[i].imag(),
                  a[i].real() * b[i].imag() + a[i].imag() * b[i].real()};
    }
}

}  // namespace

void demodulate(const Demodulation& how, ConstSampleMatrix samples, Sample* out) {
    const OfdmFormat& format = how.format;
    const Fft<float> fft(format.fft_size, FftDirection::kForward);
    const size_t n_ports = how.factors.rows;
    const size_t n_symbols = samples.columns / format.symbol_samples();
    const size_t n_rows = n_ports * n_symbols;
    const size_t n_tiles = (n_rows + kTileRows - 1) / kTileRows;
    const size_t below = format.below();
    parallel_for(samples.rows / n_ports * n_tiles, [&](size_t item) {
        thread_local AlignedVector<Sample> scratch;
        Sample* spectrum = room_for(format.fft_size + kTileRows * format.n_carriers, scratch);
        Sample* tile = spectrum + format.fft_size;
        const size_t frame = item / n_tiles;
        const size_t first = item % n_tiles * kTileRows;
        const size_t count = std::min(kTileRows, n_rows - first);
        for (size_t r = 0; r < count; ++r) {
            const size_t port = (first + r) / n_symbols;
            const size_t start = (first + r) % n_symbols * format.symbol_samples();
            fft(samples.row(frame * n_ports + port) + start + format.cp_len - how.advance,
                spectrum);
            Sample* row = tile + r * format.n_carriers;
            const Sample* factors = how.factors.row(port);
            multiply(spectrum + format.fft_size - below, factors, below, row);
            multiply(spectrum + 1, factors + below, format.n_carriers - below, row + below);
        }
        for (size_t s = 0; s < format.n_carriers; ++s) {
            Sample* target = out + (frame * format.n_carriers + s) * n_rows + first;
            for (size_t r = 0; r < count; ++r) {
                target[r] = tile[r * format.n_carriers + s];
            }
        }
    });
}

}  // namespace mmimo
