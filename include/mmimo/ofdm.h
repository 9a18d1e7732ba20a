#pragma once

#include <cstddef>

#include "mmimo/lanes.h"
#include "mmimo/matrix_view.h"
#include "mmimo/streams.h"
#include "mmimo/workers.h"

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
    std::size_t offset;         ///< of the first symbol in each part of `ports`, in samples
};

/// The work that makes out(f, s, p, t) = factors[p][s] DFT(window t of port p in frame f)[bin of
/// s]. peaks, (F, P, T), gets the largest |real| or |imaginary| part of each symbol and its prefix.
/// It is not finite if a sample is not.
Items demodulation(const Demodulation& how, const PortFrames& ports,
                   const CarrierArray<Sample>& out, float* peaks);

/// The reverse, with `factors` as (F, S). Row f * P + p of `samples` gets port p's symbols of frame
/// f, each behind its prefix.
void modulate(const OfdmFormat& format, ConstSampleMatrix factors,
              const CarrierArray<const Sample>& symbols, SampleMatrix samples);

}  // namespace mmimo
