#include <pybind11/stl.h>

#include <algorithm>
#include <limits>
#include <optional>

#include "bindings/carrier_arrays.h"
#include "bindings/flat_frames.h"
#include "mmimo/carrier_detection.h"
#include "mmimo/frame_levels.h"
#include "mmimo/residual.h"

namespace mmimo::bindings {
namespace {

using Indices = Array<std::int64_t>;
/// The first one that is read, and the step.
using Every = std::pair<std::size_t, std::size_t>;

void require_carriers(const Indices& carriers, py::ssize_t frames, py::ssize_t limit) {
    require_shape(carriers, {frames, kAny}, "carriers");
    require(carriers.shape(1) > 0, "there are no subcarriers");
    require_below(carriers, limit, "there is no such subcarrier");
}

py::tuple survey_frames(const Array<float>& error_var, const Array<double>& powers,
                        double noise_var, const std::optional<py::array>& pilots,
                        Every carrier_comb, Every pilot_comb) {
    require_shape(error_var, {kAny, kAny, powers.size()}, "error_var");
    const std::size_t n_frames = extent(error_var, 0), n_carriers = extent(error_var, 1);
    const auto [first, step] = carrier_comb;
    require(n_carriers > 0 && step > 0 && pilot_comb.second > 0, "a comb is empty");
    const std::size_t n_teeth = (n_carriers + step - 1) / step;
    Array<double> noise({n_frames, n_carriers});
    add_errors(matrix_at(error_var.data(), 0, n_frames * n_carriers, extent(error_var, 2)),
               powers.data(), noise_var, noise.mutable_data());
    Indices carriers({n_frames, n_teeth});
    std::int64_t* teeth = carriers.mutable_data();
    for (std::size_t f = 0; f < n_frames; ++f) {
        for (std::size_t c = 0; c < n_teeth; ++c) {
            teeth[f * n_teeth + c] = signed_size(((first + f) % step + c * step) % n_carriers);
        }
    }
    if (!pilots) {
        return py::make_tuple(noise, carriers, py::none());
    }
    const auto heard = carrier_array<const Sample>(
        *pilots, {error_var.shape(0), error_var.shape(1), kAny, kAny}, "pilots");
    require(pilot_comb.first < heard.columns, "the comb does not fit");
    Array<float> levels({n_frames, heard.rows});
    for (std::size_t f = 0; f < n_frames; ++f) {
        port_powers(heard, f, teeth + f * n_teeth, n_teeth, pilot_comb.first, pilot_comb.second,
                    levels.mutable_data() + f * heard.rows);
    }
    return py::make_tuple(noise, carriers, levels);
}

/// A ResidualMeter and its results. `reading` is the Reading of residual.py.
class BoundMeter {
public:
    BoundMeter(const py::tuple& reading, const CarrierArray<const Sample>& data,
               const py::array& symbols, const Array<float>& sinr, const Array<double>& powers)
        : noise_(reading[0].cast<Array<double>>()), carriers_(reading[1].cast<Indices>()) {
        const py::ssize_t frames = signed_size(data.n_frames), all = signed_size(data.n_carriers);
        const auto [first, step] = reading[2].cast<Every>();
        const auto x = carrier_array<const Sample>(
            symbols, {frames, all, powers.size(), signed_size(data.columns)}, "symbols");
        require_shape(noise_, {frames, all}, "noise");
        require_shape(sinr, {frames, powers.size(), all}, "sinr");
        require_carriers(carriers_, frames, all);
        require(first < data.columns && step > 0, "the comb does not fit");
        const std::size_t n_teeth = extent(carriers_, 1);
        Array<double> excess({data.n_frames, n_teeth}), variance({data.n_frames, n_teeth});
        Array<float> errors({data.n_frames, data.rows}), signals({data.n_frames, data.rows});
        results = py::make_tuple(excess, variance, errors, signals);
        meter = std::make_unique<ResidualMeter>(
            DetectedFrames{noise_.data(), data, x, sinr.data(), powers.data(),
                           reading[3].cast<std::size_t>()},
            Comb{matrix_at(carriers_.data(), 0, data.n_frames, n_teeth), first, step},
            Residuals{excess.mutable_data(), variance.mutable_data(), errors.mutable_data(),
                      signals.mutable_data()});
    }

    std::size_t n_teeth() const { return extent(carriers_, 1); }

    std::unique_ptr<ResidualMeter> meter;
    py::tuple results;

private:
    Array<double> noise_;
    Indices carriers_;
};

py::tuple detect_and_measure_flat(const Array<Sample>& h, const Array<Sample>& data,
                                  const Array<double>& powers, const Array<double>& assumed,
                                  const std::string& method, Array<Sample>& symbols,
                                  Array<float>& sinr, const py::tuple& reading) {
    const CheckedFlatDetection checked(h, data, powers, assumed, method, symbols, sinr);
    const FlatDetection& job = checked.job;
    const auto y = carrier_array<const Sample>(
        data, {signed_size(job.n_frames), 1, signed_size(job.n_antennas), kAny}, "data");
    const BoundMeter bound(reading, y, symbols, sinr, powers);
    require(bound.n_teeth() == 1, "the comb does not fit");
    const bool forces = job.detector == Detector::kZeroForcing;
    {
        const py::gil_scoped_release release;
        detect_flat(job, [&](std::size_t frame) {
            bound.meter->measure_flat(frame, job.h + frame * job.n_antennas * job.n_users,
                                      forces && !job.deficient[frame]);
        });
        bound.meter->finish();
    }
    return py::make_tuple(checked.deficient, bound.results);
}

py::tuple detect_and_measure(const py::object& channel, const py::array& data,
                             const Array<double>& powers, const Array<double>& assumed,
                             const std::string& method, const py::array& symbols,
                             Array<float>& sinr, const py::tuple& reading) {
    CheckedDetection job(channel, data, powers, assumed, method, symbols, sinr);
    const BoundMeter bound(reading, job.data, symbols, sinr, powers);
    const bool forces = job.how.detector == Detector::kZeroForcing;
    const std::size_t n_groups = count_groups(job.link.n_carriers);
    {
        const py::gil_scoped_release release;
        detect_carriers(job.link, job.data, job.how, job.out,
                        [&](std::size_t frame, std::size_t group, const LaneMatrix& h) {
                            const bool deficient = job.out.deficient[frame * n_groups + group];
                            bound.meter->measure_group(frame, group, h, forces && !deficient);
                        });
        bound.meter->finish();
    }
    return py::make_tuple(job.deficient_frames(), bound.results);
}

void require_comb(const Array<double>& excess, const Array<double>& variance,
                  const Indices& carriers, std::size_t n_carriers) {
    require_shape(excess, {kAny, kAny}, "excess");
    require_carriers(carriers, excess.shape(0), signed_size(n_carriers));
    require_shape(variance, {carriers.shape(0), carriers.shape(1)}, "variance");
    require(excess.shape(1) == carriers.shape(1), "excess has the wrong shape");
}

py::tuple frame_excess(const Array<double>& lasting, const Array<double>& excess,
                       const Array<double>& variance, const Indices& carriers,
                       std::size_t n_carriers) {
    require_comb(excess, variance, carriers, n_carriers);
    const std::size_t n_frames = extent(excess, 0), n_teeth = extent(excess, 1);
    const auto given = static_cast<std::size_t>(lasting.size());
    require(given == 1 || given == n_carriers || given == n_frames * n_carriers,
            "lasting has the wrong shape");
    Array<double> result({n_frames, n_carriers});
    double* all = result.mutable_data();
    for (std::size_t first = 0; first < n_frames * n_carriers; first += given) {
        std::copy_n(lasting.data(), given, all + first);
    }
    for (std::size_t f = 0; f < n_frames; ++f) {
        const std::size_t row = f * n_teeth;
        correct_excess(excess.data() + row, variance.data() + row, carriers.data() + row, n_teeth,
                       all + f * n_carriers, n_carriers);
    }
    const bool as_planned = std::count(all, all + result.size(), 1.0) == result.size();
    return py::make_tuple(result, as_planned);
}

py::object checked_learn_profile(const Array<double>& excess, const Array<double>& variance,
                                 const Indices& carriers, std::size_t n_carriers) {
    require_comb(excess, variance, carriers, n_carriers);
    Array<double> profile(signed_size(n_carriers));
    const bool learned =
        learn_profile(excess.data(), variance.data(),
                      matrix_at(carriers.data(), 0, extent(excess, 0), extent(excess, 1)),
                      profile.mutable_data(), n_carriers);
    return learned ? py::object(profile) : py::none();
}

double checked_median(const py::array& values) {
    require(values.ndim() == 1 && values.size() > 0, "a median needs a vector");
    std::vector<double> copy(values.size());
    const auto read = [&](const auto& typed) {
        for (py::ssize_t i = 0; i < typed.shape(0); ++i) {
            const double value = typed(i);
            copy[i] = std::isnan(value) ? std::numeric_limits<double>::infinity() : value;
        }
    };
    if (py::isinstance<py::array_t<float, 0>>(values)) {
        read(values.unchecked<float, 1>());
    } else {
        const auto doubles = values.cast<py::array_t<double>>();
        read(doubles.unchecked<1>());
    }
    return median(copy);
}

Array<float> typical_figures(const Array<Sample>& symbols, const Array<float>& promised,
                             const Array<float>& sinr, float shortfall) {
    require_shape(symbols, {kAny, kAny, kAny, kAny}, "symbols");
    require_shape(promised, {symbols.shape(0), symbols.shape(1), symbols.shape(3)}, "promised");
    require_shape(sinr, {symbols.shape(0), symbols.shape(1), symbols.shape(3)}, "sinr");
    const std::size_t count = extent(symbols, 0) * extent(symbols, 1), size = extent(symbols, 3);
    Array<float> figures({py::ssize_t{3}, symbols.shape(0), symbols.shape(1)});
    float* hoped = figures.mutable_data();
    float* got = hoped + count;
    float* power = got + count;
    for (std::size_t i = 0; i < count; ++i) {
        got[i] = typical_sinr(sinr.data() + i * size, size);
        hoped[i] = promised.is(sinr) ? got[i] : typical_sinr(promised.data() + i * size, size);
        const auto own = matrix_at(symbols.data(), i, extent(symbols, 2), size);
        power[i] = shortfall == 0 || got[i] * shortfall < hoped[i] ? typical_power(own) : 1;
    }
    return figures;
}

Array<Sample> checked_quiet_spectra(const Array<Sample>& samples, const Indices& bins) {
    require_shape(samples, {kAny, kAny, kAny}, "samples");
    require_below(bins, samples.shape(2), "there is no such bin");
    Array<Sample> spectra({samples.shape(0), samples.shape(1), bins.size() + 1});
    const std::size_t n_rows = extent(samples, 0) * extent(samples, 1);
    const auto rows = matrix_at(samples.data(), 0, n_rows, extent(samples, 2));
    Sample* out = spectra.mutable_data();
    {
        const py::gil_scoped_release release;
        quiet_spectra(rows, bins.data(), bins.size(), out);
    }
    return spectra;
}

}  // namespace

void bind_measuring(py::module_& module) {
    module.def("survey_frames", &survey_frames,
               "Returns v, (F, S); the comb's subcarriers, (F, C); the ports' powers, (F, M).");
    module.def("detect_and_measure_flat", &detect_and_measure_flat, py::arg("h"), py::arg("data"),
               py::arg("powers"), py::arg("assumed"), py::arg("method"),
               py::arg("symbols").noconvert(), py::arg("sinr").noconvert(), py::arg("reading"),
               "As detect. Also returns the fields of a Residual.");
    module.def("detect_and_measure", &detect_and_measure,
               "As detect_carriers. Also returns the fields of a Residual.");
    module.def("frame_excess", &frame_excess, "Returns it, (F, S), and whether it is all 1.");
    module.def("learn_profile", &checked_learn_profile);
    module.def("median", &checked_median, "A NaN counts as infinity.");
    module.def(
        "typical_figures", &typical_figures,
        "Each user's typical promised SINR, SINR and power, (3, F, K). The power is measured "
        "only where the SINR is short by that factor, or if that is 0, and is else 1.");
    module.def("quiet_spectra", &checked_quiet_spectra,
               "From (F, M, L), these bins of each port's DFT, and behind them its mean.");
}

}  // namespace mmimo::bindings
