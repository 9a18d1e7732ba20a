#pragma once

#include <cstdint>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// out[s, r] = spectra[r, bins[s]] * factors[s]: from one spectrum a row to one subcarrier a row.
void pick_carriers(ConstSampleMatrix spectra, const std::int64_t* bins, const Sample* factors,
                   SampleMatrix out);

}  // namespace mmimo
