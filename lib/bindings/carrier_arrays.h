// Python's arrays with a subcarrier axis, and its buffers of samples, as the kernels take them.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <type_traits>

#include "bindings/bindings.h"
#include "mmimo/carrier_detection.h"

namespace mmimo::bindings {

/// Whether `array` is C-ordered once its axes are taken in this order.
inline bool lies_in_order(const py::array& array, std::initializer_list<py::ssize_t> axes) {
    py::ssize_t stride = array.itemsize();
    for (const auto* axis = axes.end(); axis-- != axes.begin(); stride *= array.shape(*axis)) {
        if (array.shape(*axis) > 1 && array.strides(*axis) != stride) {
            return array.size() == 0;
        }
    }
    return true;
}

/// `array` is complex64 and (F, S, R, C). It is C-ordered, or a view of a C-ordered (F, R, C, S).
template <typename T>
CarrierArray<T> carrier_array(py::array array, std::initializer_list<py::ssize_t> shape,
                              const char* name) {
    require(py::isinstance<py::array_t<Sample, 0>>(array), "an array is not complex64");
    require_shape(array, shape, name);
    const bool carriers_last = lies_in_order(array, {0, 2, 3, 1});
    require(carriers_last || lies_in_order(array, {0, 1, 2, 3}), "an array has gaps");
    T* data = nullptr;
    if constexpr (std::is_const_v<T>) {
        data = static_cast<T*>(array.data());
    } else {
        data = static_cast<T*>(array.mutable_data());
    }
    return {data,         extent(array, 0), extent(array, 1), extent(array, 2), extent(array, 3),
            carriers_last};
}

inline void require_below(const Array<std::int64_t>& values, py::ssize_t limit,
                          const char* message) {
    require(std::all_of(values.data(), values.data() + values.size(),
                        [&](std::int64_t value) { return value >= 0 && value < limit; }),
            message);
}

/// `channel` is an array, (F, S, M, K), or the CoarseSpectra of delay_taps.py. It must outlive the
/// result.
CarrierLink carrier_link(const py::object& channel);

inline py::ssize_t signed_size(std::size_t size) { return static_cast<py::ssize_t>(size); }

/// The arguments of detect_carriers, as the kernel takes them. They must outlive this.
struct CheckedDetection {
    CheckedDetection(const py::object& channel, const py::array& received,
                     const Array<double>& powers, const Array<double>& noise,
                     const std::string& method, const py::array& symbols, Array<float>& sinr);

    /// Those in which zero forcing fell back on MMSE, (F,).
    Array<bool> deficient_frames() const;

    CarrierLink link;
    CarrierArray<const Sample> data;
    CarrierDetector how;
    std::unique_ptr<bool[]> deficient;
    CarrierSymbols out;
};

}  // namespace mmimo::bindings
