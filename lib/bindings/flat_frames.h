#pragma once

#include <string>

#include "bindings/bindings.h"
#include "mmimo/flat_detection.h"

namespace mmimo::bindings {

/// A FlatDetection of arrays that fit: h (F, M, K), data (F, M, T), noise (F), symbols (F, K, T)
/// and sinr (F, K). Each may have further axes of length 1, as for a single subcarrier.
struct CheckedFlatDetection {
    CheckedFlatDetection(const Array<Sample>& h, const Array<Sample>& data,
                         const Array<double>& powers, const Array<double>& noise,
                         const std::string& method, Array<Sample>& symbols, Array<float>& sinr)
        : deficient(noise.size()) {
        require(h.ndim() >= 3 && data.ndim() == h.ndim(), "h and data must be batches of matrices");
        const py::ssize_t frames = noise.size(), users = powers.size();
        const py::ssize_t antennas = h.shape(h.ndim() - 2), length = data.shape(data.ndim() - 1);
        require(h.size() == frames * antennas * users, "h has the wrong shape");
        require(data.size() == frames * antennas * length, "data has the wrong shape");
        require(symbols.size() == frames * users * length, "symbols has the wrong shape");
        require(sinr.size() == frames * users, "sinr has the wrong shape");
        job = {static_cast<std::size_t>(frames),
               static_cast<std::size_t>(antennas),
               static_cast<std::size_t>(users),
               static_cast<std::size_t>(length),
               detector_called(method),
               h.data(),
               data.data(),
               powers.data(),
               noise.data(),
               symbols.mutable_data(),
               sinr.mutable_data(),
               deficient.mutable_data()};
    }

    Array<bool> deficient;
    FlatDetection job{};
};

}  // namespace mmimo::bindings
