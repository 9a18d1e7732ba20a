#pragma once

#include <cstddef>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// Subcarriers rise from bin -below() to the last bin in use, and leave out DC.
struct OfdmFormat {
    std::size_t fft_size;
    std::size_t cp_len;
    std::size_t n_carriers;

    std::size_t symbol_samples() const { return fft_size + cp_len; }
    std::size_t below() const { return n_carriers / 2; }
};

struct Demodulation {
    OfdmFormat format;
    std::size_t advance;        ///< the window starts so many samples before the prefix's end
    ConstSampleMatrix factors;  ///< (P, S), for each port's subcarriers; stride 0 if all are alike
};

/// out[f][s][p][t] = factors[p][s] FFT(window t of samples[f][p])[bin of s].
/// A row of `samples` is one port's symbols in one frame, with frames outermost.
void demodulate(const Demodulation& how, ConstSampleMatrix samples, Sample* out);

}  // namespace mmimo
