// The arrays of mmimo/estimation/wideband, as the kernels take them.
#pragma once

#include <vector>

#include "bindings/carrier_arrays.h"
#include "mmimo/array_dft.h"
#include "mmimo/tap_filter.h"

namespace mmimo::bindings {

/// `shape` is the columns and rows of so many antennas.
inline ArrayShape array_shape(const py::object& shape, std::size_t n_antennas) {
    const auto [columns, rows] = shape.cast<std::pair<std::size_t, std::size_t>>();
    require(rows > 0 && n_antennas > 0 && n_antennas % rows == 0 && columns == n_antennas / rows,
            "the shape does not fit the antennas");
    return {columns, rows};
}

/// Reads the array fields of Python objects, and keeps them alive. None is converted.
class TapFields {
public:
    explicit TapFields(const py::array& taps) {
        require_shape(taps, {kAny, kAny, kAny}, "the taps");
        require(taps.size() > 0 && extent(taps, 2) % kTapGroup == 0, "taps come in groups of 16");
        shape_ = {extent(taps, 0), extent(taps, 1), extent(taps, 2)};
    }

    TapShape shape() const { return shape_; }
    py::ssize_t beams() const { return signed_size(shape_.beams); }
    py::ssize_t users() const { return signed_size(shape_.users); }
    py::ssize_t taps() const { return signed_size(shape_.taps); }

    template <typename T>
    T* array(py::handle owner, const char* name, std::initializer_list<py::ssize_t> shape) {
        Array<T> values = field<T>(owner, name, shape);
        kept_.push_back(values);
        return values.mutable_data();
    }

    template <typename T>
    T* per_user(py::handle owner, const char* name) {
        return array<T>(owner, name, {users()});
    }

    float* real(py::handle owner, const char* name) {
        return array<float>(owner, name, {beams(), users(), taps()});
    }

    SplitComplex<float> complex(py::handle owner, const char* name) {
        auto* start = array<float>(owner, name, {2, beams(), users(), taps()});
        return {start, start + shape_.row(shape_.beams, 0)};
    }

    TapPrior prior(py::handle owner) {
        return {shape_, complex(owner, "level"), real(owner, "variance"),
                array<float>(owner, "noise", {beams()})};
    }

    TapState state(py::handle owner) {
        return {prior(owner),
                complex(owner, "slope"),
                complex(owner, "anchor"),
                real(owner, "level_var"),
                real(owner, "cross_var"),
                real(owner, "slope_var"),
                real(owner, "power"),
                real(owner, "steady_power"),
                real(owner, "anchor_noise"),
                real(owner, "energy"),
                real(owner, "evidence"),
                per_user<Sample>(owner, "anchor_turns")};
    }

    /// `n_beams` is that of the circles that will be read, or kAny.
    Circles circles(py::handle owner, py::ssize_t n_beams) {
        const auto received = field<Sample>(owner, "received", {n_beams, kAny, kAny});
        kept_.push_back(received);
        const Circles result{received.data(),
                             extent(received, 1),
                             {extent(received, 2), owner.attr("n_subcarriers").cast<std::size_t>()},
                             per_user<std::int64_t>(owner, "codes"),
                             per_user<std::int64_t>(owner, "starts"),
                             per_user<Sample>(owner, "turns")};
        require(result.band.grid > result.band.n_subcarriers + 1, "the grid must exceed the band");
        for (std::size_t user = 0; user < shape_.users; ++user) {
            require(static_cast<std::size_t>(result.codes[user]) < result.n_codes &&
                        static_cast<std::size_t>(result.starts[user]) < result.band.grid,
                    "a user lies outside the circles");
        }
        return result;
    }

    Innovations innovations(py::handle owner) {
        return {complex(owner, "values"), real(owner, "precision"), real(owner, "total")};
    }

    InnovationSums innovation_sums(py::handle owner) {
        return {array<float>(owner, "noise_sums", {beams(), 2}),
                array<float>(owner, "watch", {users(), taps()}),
                array<float>(owner, "user_sums", {beams(), users()})};
    }

private:
    TapShape shape_{};
    std::vector<py::object> kept_;
};

}  // namespace mmimo::bindings
