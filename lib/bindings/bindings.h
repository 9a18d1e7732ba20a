#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <cstddef>
#include <initializer_list>
#include <stdexcept>
#include <string>

#include "mmimo/equalizer.h"
#include "mmimo/matrix_view.h"

namespace mmimo::bindings {

namespace py = pybind11;

/// Declare every output with py::arg(...).noconvert(): a converted copy would lose the writes.
template <typename T>
using Array = py::array_t<T, py::array::c_style>;

constexpr py::ssize_t kAny = -1;

inline void require(bool holds, const char* message) {
    if (!holds) {
        throw std::invalid_argument(message);
    }
}

inline void require_shape(const py::array& array, std::initializer_list<py::ssize_t> shape,
                          const char* name) {
    bool fits = array.ndim() == static_cast<py::ssize_t>(shape.size());
    py::ssize_t axis = 0;
    for (const py::ssize_t length : shape) {
        fits = fits && (length == kAny || array.shape(axis) == length);
        ++axis;
    }
    if (!fits) {
        throw std::invalid_argument(std::string(name) + " has the wrong shape");
    }
}

/// The array `name` of a Python named tuple, which keeps it alive. It is never converted.
template <typename T>
Array<T> field(py::handle record, const char* name, std::initializer_list<py::ssize_t> shape) {
    const py::object value = record.attr(name);
    if (!py::isinstance<Array<T>>(value)) {
        throw std::invalid_argument(std::string(name) + " has the wrong type or order");
    }
    require_shape(value, shape, name);
    return value;
}

inline std::size_t extent(const py::array& array, py::ssize_t axis) {
    return static_cast<std::size_t>(array.shape(axis));
}

/// Matrix `index` of a C-ordered batch.
template <typename T>
MatrixView<T> matrix_at(T* batch, std::size_t index, std::size_t rows, std::size_t columns) {
    return {batch + index * rows * columns, rows, columns, columns};
}

inline Detector detector_called(const std::string& name) {
    require(name == "mrc" || name == "zf" || name == "mmse", "there is no such detector");
    return name == "mrc" ? Detector::kMrc : name == "zf" ? Detector::kZeroForcing : Detector::kMmse;
}

void bind_carriers(py::module_& module);
void bind_receiving(py::module_& module);
void bind_estimation(py::module_& module);
void bind_hosts(py::module_& module);
void bind_measuring(py::module_& module);
void bind_learning(py::module_& module);
void bind_link(py::module_& module);
void bind_ofdm(py::module_& module);
void bind_packets(py::module_& module);
void bind_pilots(py::module_& module);
void bind_product(py::module_& module);
void bind_streams(py::module_& module);
void bind_transmit(py::module_& module);
void bind_timing(py::module_& module);
void bind_tap_tracker(py::module_& module);
void bind_wideband(py::module_& module);

}  // namespace mmimo::bindings
