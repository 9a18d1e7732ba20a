#pragma once

#include <cstddef>
#include <cstdint>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// out[f][m][t] = ports[m][starts[f] + t], with out of shape (n_frames, n_ports, length).
/// peaks[f] is the frame's largest |real| or |imaginary| part; it is not finite if a sample is not.
void gather(const Sample* const* ports, std::size_t n_ports, const std::int64_t* starts,
            std::size_t n_frames, std::size_t length, Sample* out, float* peaks);

/// The reverse. `frames` is (any, n_ports, length). Read frame after frame, it is one stream for
/// each port; samples first to first + count of each go to the start of that port.
void scatter(const Sample* frames, std::size_t length, std::size_t first, std::size_t count,
             Sample* const* ports, std::size_t n_ports);

}  // namespace mmimo
