#pragma once

#include <cstddef>
#include <vector>

#include "mmimo/streams.h"

namespace mmimo {

/// Limits every real and imaginary part to `full_scale`, in place. `peaks` gets each row's largest
/// from before. A NaN stays, and is no peak.
void limit_samples(SampleMatrix samples, float full_scale, float* peaks);

/// Where the next sample of each port goes. The other fields are those of PortFrames.
struct OutputPorts {
    std::vector<void*> ports;
    bool integers;
    std::size_t stride;
};

/// `scatter` on the workers, also to integers. Those are rounded and saturate, and a NaN gives 0.
void write_ports(const Sample* frames, std::size_t length, std::size_t first, std::size_t count,
                 const OutputPorts& to);

}  // namespace mmimo
