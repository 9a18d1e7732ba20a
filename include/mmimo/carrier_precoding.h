#pragma once

#include <optional>

#include "mmimo/carrier_detection.h"

namespace mmimo {

/// A precoder's directions are the filters of the detector that is its dual.
struct CarrierPrecoder {
    CarrierDetector dual;  ///< with a power of 1 for each active user, and the loading as noise
    float user_power;      ///< what the antennas together send to each active user
    std::optional<CarrierArray<const Sample>> calibration;  ///< one frame of (M, 1), times H
};

struct CarrierSent {
    CarrierArray<Sample> sent;  ///< (M, T)
    float* loads;               ///< (F, groups, M): each antenna's power, summed over the group
    bool* deficient;            ///< (F, groups): zero forcing was regularised
};

/// sent = W symbols on every subcarrier, for `symbols` as (K, T).
void precode_carriers(const CarrierLink& link, const CarrierArray<const Sample>& symbols,
                      const CarrierPrecoder& how, const CarrierSent& out);

}  // namespace mmimo
