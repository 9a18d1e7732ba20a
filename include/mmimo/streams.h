#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// A radio's sample as it comes over the wire. UHD calls it sc16.
struct IntegerSample {
    std::int16_t real;
    std::int16_t imaginary;
};

/// Integers are divided by this, as UHD does, so that their full scale is 1.
constexpr float kIntegerFullScale = 32767;

/// Parts of frames in the ports' buffers. That of frame f begins at sample starts[f] of each.
struct PortFrames {
    const void* const* ports;
    std::size_t n_ports;
    bool integers;       ///< the ports hold IntegerSample, and else Sample
    std::size_t stride;  ///< from a port's sample to its next: 1, unless the ports share one wire
    const std::int64_t* starts;
    std::size_t n_frames;

    /// Fills each row of `out` from a port, from `first_port` and sample `offset` of the part on.
    /// `peaks` gets each row's largest |real| or |imaginary| part, which is not finite if a sample
    /// is not. From one wire, kWirePorts rows cost little more than one.
    void read(std::size_t frame, std::size_t first_port, std::size_t offset, SampleMatrix out,
              float* peaks) const;
};

/// The ports whose samples share a cache line on one wire.
constexpr std::size_t kWirePorts = 8;

/// A NaN counts as the larger.
inline float larger_peak(float a, float b) { return b > a || std::isnan(b) ? b : a; }

/// Fills out, (F, P, length), and peaks, (F), with what `read` gives.
void gather(const PortFrames& ports, std::size_t length, Sample* out, float* peaks);

/// The largest |real| or |imaginary| part, which is not finite if a sample is not.
float largest_part(const Sample* samples, std::size_t count);

/// The reverse of `gather`. `frames` is (any, n_ports, length). Read frame after frame, it is one
/// stream for each port; samples first to first + count of each go to the start of that port.
void scatter(const Sample* frames, std::size_t length, std::size_t first, std::size_t count,
             Sample* const* ports, std::size_t n_ports, std::size_t stride);

}  // namespace mmimo
