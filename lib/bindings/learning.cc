#include <algorithm>
#include <vector>

#include "bindings/bindings.h"
#include "mmimo/flat_steps.h"
#include "mmimo/model_fit.h"

namespace mmimo::bindings {
namespace {

/// The frames of a list of arrays that differ only in their first axis. Joining those would copy
/// megabytes, and pass the interpreter lock to and from the stream's thread for each.
template <typename T>
class JoinedFrames {
public:
    JoinedFrames(const py::list& pieces, py::ssize_t n_axes) {
        for (const py::handle piece : pieces) {
            const Array<T>& array = pieces_.emplace_back(piece.cast<Array<T>>());
            require(
                array.ndim() == n_axes && array.size() > 0 &&
                    std::equal(array.shape() + 1, array.shape() + n_axes, pieces_[0].shape() + 1),
                "a piece has the wrong shape");
            frame_size = array.size() / array.shape(0);
            for (std::size_t f = 0; f < extent(array, 0); ++f) {
                frames.push_back(array.data() + f * frame_size);
            }
        }
        require(!frames.empty(), "there are no frames");
    }

    py::ssize_t length(py::ssize_t axis) const { return pieces_[0].shape(axis); }

    std::vector<const T*> frames;
    std::size_t frame_size = 0;

private:
    std::vector<Array<T>> pieces_;
};

Array<std::complex<double>> correlate_users(const py::list& pieces,
                                            const Array<std::int64_t>& positions,
                                            const Array<float>& taper, const Array<float>& weights,
                                            py::ssize_t n_lags) {
    const JoinedFrames<Sample> values(pieces, 4);
    require_shape(weights, {values.length(2), values.length(3)}, "weights");
    require_shape(positions, {static_cast<py::ssize_t>(values.frames.size())}, "positions");
    require_shape(taper, {positions.size()}, "taper");
    require(positions.size() > 0 &&
                std::all_of(positions.data(), positions.data() + positions.size(),
                            [&](std::int64_t at) { return at >= 0 && at < n_lags; }),
            "a position is outside the window");
    const std::size_t n_users = extent(weights, 0), n_beams = extent(weights, 1);
    Array<std::complex<double>> result({weights.shape(0), n_lags});
    std::complex<double>* lags = result.mutable_data();
    {
        const py::gil_scoped_release release;
        for (std::size_t k = 0; k < n_users; ++k) {
            correlate_series({values.frames.data(), k * n_beams, values.frames.size(),
                              values.frame_size / (n_users * n_beams), n_beams, n_users * n_beams,
                              positions.data(), taper.data(), weights.data() + k * n_beams},
                             n_lags, lags + k * n_lags);
        }
    }
    return result;
}

Array<double> candidate_costs(const Array<double>& spectra, const Array<double>& weights,
                              const Array<double>& shapes, const Array<double>& shares) {
    require_shape(spectra, {kAny, weights.size()}, "spectra");
    require_shape(shapes, {weights.size(), kAny}, "shapes");
    require_shape(shares, {spectra.shape(0), kAny}, "shares");
    const auto table = matrix_at(shapes.data(), 0, extent(shapes, 0), extent(shapes, 1));
    Array<double> result({shares.shape(0), shares.shape(1) * shapes.shape(1)});
    double* costs = result.mutable_data();
    {
        const py::gil_scoped_release release;
        for (std::size_t i = 0; i < extent(shares, 0) * extent(shares, 1); ++i) {
            whittle_costs(spectra.data() + i / extent(shares, 1) * table.rows, weights.data(),
                          table, shares.data()[i], costs + i * table.columns);
        }
    }
    return result;
}

Array<float> mean_of_pieces(const py::list& pieces) {
    const JoinedFrames<float> values(pieces, 3);
    Array<float> result({values.length(1), values.length(2)});
    float* mean = result.mutable_data();
    {
        const py::gil_scoped_release release;
        mean_over_frames(values.frames, values.frame_size, mean);
    }
    return result;
}

Array<float> summed_powers(const py::list& energy_pieces, const py::list& noise_pieces,
                           const Array<float>& scale, const Array<float>& power) {
    const JoinedFrames<float> energy(energy_pieces, 3), noise(noise_pieces, 3);
    require_shape(power, {energy.length(1), energy.length(2)}, "power");
    require_shape(scale, {energy.length(1), energy.length(2)}, "scale");
    require(noise.frames.size() == energy.frames.size() && noise.frame_size == energy.frame_size,
            "noise has the wrong shape");
    Array<float> result({py::ssize_t{3}, power.shape(0), power.shape(1)});
    float* sums = result.mutable_data();
    {
        const py::gil_scoped_release release;
        std::fill_n(sums, 3 * energy.frame_size, 0.0F);
        for (std::size_t f = 0; f < energy.frames.size(); ++f) {
            add_powers(energy.frames[f], noise.frames[f], scale.data(), power.data(),
                       energy.frame_size, sums);
        }
    }
    return result;
}

py::tuple checked_flat_steps(const Array<Sample>& received, const Array<Sample>& reference,
                             const Array<double>& reference_variance,
                             const Array<std::complex<double>>& pilots,
                             const Array<double>& gain_variance) {
    const py::ssize_t users = gain_variance.size();
    require_shape(received, {kAny, kAny}, "received");
    require_shape(reference, {received.shape(0), users}, "reference");
    require_shape(reference_variance, {users, received.shape(0)}, "reference_variance");
    require_shape(pilots, {received.shape(1), users}, "pilots");
    require(users > 0 && received.size() > 0, "a size is 0");
    Array<std::complex<double>> factors(users);
    Array<double> variance(users);
    Array<double> inflation(users);
    const FlatSteps fit{matrix_at(received.data(), 0, extent(received, 0), extent(received, 1)),
                        matrix_at(reference.data(), 0, extent(reference, 0), extent(reference, 1)),
                        reference_variance.data(),
                        pilots.data(),
                        gain_variance.data(),
                        factors.mutable_data(),
                        variance.mutable_data(),
                        inflation.mutable_data()};
    {
        const py::gil_scoped_release release;
        fit_flat_steps(fit);
    }
    return py::make_tuple(factors, variance, inflation);
}

}  // namespace

void bind_learning(py::module_& module) {
    module.def("correlate_series", &correlate_users, py::arg("values"), py::arg("positions"),
               py::arg("taper"), py::arg("weights"), py::arg("n_lags"),
               "Pieces of (F, S, K, M) and weights (K, M) -> each user's lags, (K, n_lags).");
    module.def("whittle_costs", &candidate_costs, py::arg("spectra"), py::arg("weights"),
               py::arg("shapes"), py::arg("shares"),
               "Spectra (K, B), shapes (B, C) and shares (K, J) -> (K, J C).");
    module.def("sum_powers", &summed_powers, py::arg("energy"), py::arg("noise"), py::arg("scale"),
               py::arg("power"), "Pieces of (F, K, M) twice, and (K, M) twice -> (3, K, M).");
    module.def("mean_of_pieces", &mean_of_pieces, py::arg("pieces"),
               "Pieces of (F, K, M) -> (K, M).");
    module.def("fit_flat_steps", &checked_flat_steps, py::arg("received"), py::arg("reference"),
               py::arg("reference_variance"), py::arg("pilots"), py::arg("gain_variance"),
               "The factors, variance and inflation of FlatSteps.");
}

}  // namespace mmimo::bindings
