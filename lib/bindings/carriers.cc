#include "bindings/carrier_arrays.h"
#include "mmimo/carrier_detection.h"
#include "mmimo/carrier_precoding.h"

namespace mmimo::bindings {
namespace {

void fill_coarse_spectra(const Array<Sample>& taps, const Array<float>& taper, std::size_t size,
                         Array<Sample>& spectra) {
    require_shape(taps, {kAny, taper.size()}, "taps");
    require_shape(spectra, {taps.shape(0), kAny}, "spectra");
    require(extent(taps, 1) <= size && size <= extent(spectra, 1), "size does not fit");
    const auto out = matrix_at(spectra.mutable_data(), 0, extent(spectra, 0), extent(spectra, 1));
    const py::gil_scoped_release release;
    coarse_spectra(matrix_at(taps.data(), 0, out.rows, extent(taps, 1)), taper.data(), size, out);
}

void expand_channel(const py::object& channel, const py::array& out) {
    const CarrierLink link = carrier_link(channel);
    const auto h = carrier_array<Sample>(out,
                                         {signed_size(link.n_frames), signed_size(link.n_carriers),
                                          signed_size(link.n_antennas), signed_size(link.n_users)},
                                         "out");
    const py::gil_scoped_release release;
    for_each_group(h.n_frames, h.n_carriers, 8 * h.rows * h.columns, [&](auto frame, auto group) {
        thread_local AlignedVector<Lanes> scratch;
        const LaneMatrix lanes = lane_matrix(h.rows, h.columns, scratch);
        link.load(frame, group, lanes);
        store_group(lanes, h, frame, group);
    });
}

Array<Sample> checked_pick_carriers(const py::object& channel,
                                    const Array<std::int64_t>& carriers) {
    const CarrierLink link = carrier_link(channel);
    const auto* coarse = std::get_if<CoarseChannel>(&link.channel);
    require(coarse != nullptr, "the channel is an array");
    require_shape(carriers, {signed_size(link.n_frames), kAny}, "carriers");
    require_below(carriers, signed_size(link.n_carriers), "there is no such subcarrier");
    const std::size_t count = extent(carriers, 1);
    Array<Sample> picked({link.n_frames, count, link.n_antennas, link.n_users});
    Sample* out = picked.mutable_data();
    {
        const py::gil_scoped_release release;
        pick_carriers(*coarse, {carriers.data(), link.n_frames, count, count}, out);
    }
    return picked;
}

Array<bool> checked_detect_carriers(const py::object& channel, const py::array& data,
                                    const Array<double>& powers, const Array<double>& noise,
                                    const std::string& method, const py::array& symbols,
                                    Array<float>& sinr) {
    const CarrierLink link = carrier_link(channel);
    const py::ssize_t frames = signed_size(link.n_frames);
    const py::ssize_t carriers = signed_size(link.n_carriers);
    const py::ssize_t users = signed_size(link.n_users);
    const auto y = carrier_array<const Sample>(
        data, {frames, carriers, signed_size(link.n_antennas), kAny}, "data");
    require_shape(powers, {users}, "powers");
    require_shape(noise, {frames, carriers}, "noise");
    require_shape(sinr, {frames, users, carriers}, "sinr");
    Array<bool> deficient({link.n_frames, count_groups(link.n_carriers)});
    const CarrierSymbols out{
        carrier_array<Sample>(symbols, {frames, carriers, users, data.shape(3)}, "symbols"),
        sinr.mutable_data(), deficient.mutable_data()};
    const CarrierDetector how{detector_called(method), powers.data(), noise.data()};
    {
        const py::gil_scoped_release release;
        detect_carriers(link, y, how, out);
    }
    return deficient;
}

py::tuple checked_precode_carriers(const py::object& channel, const py::array& symbols,
                                   const Array<double>& active, const Array<double>& loading,
                                   const std::string& method, float user_power,
                                   const py::object& calibration, const py::array& sent) {
    const CarrierLink link = carrier_link(channel);
    const py::ssize_t frames = signed_size(link.n_frames);
    const py::ssize_t carriers = signed_size(link.n_carriers);
    const py::ssize_t antennas = signed_size(link.n_antennas);
    const auto values = carrier_array<const Sample>(
        symbols, {frames, carriers, signed_size(link.n_users), kAny}, "symbols");
    require_shape(active, {symbols.shape(2)}, "active");
    require_shape(loading, {frames, carriers}, "loading");
    CarrierPrecoder how{{detector_called(method), active.data(), loading.data()}, user_power, {}};
    if (!calibration.is_none()) {
        require(py::isinstance<py::array>(calibration), "calibration is no array");
        how.calibration =
            carrier_array<const Sample>(calibration, {1, carriers, antennas, 1}, "calibration");
    }
    Array<float> loads({link.n_frames, count_groups(link.n_carriers), link.n_antennas});
    Array<bool> deficient({link.n_frames, count_groups(link.n_carriers)});
    const CarrierSent out{
        carrier_array<Sample>(sent, {frames, carriers, antennas, symbols.shape(3)}, "sent"),
        loads.mutable_data(), deficient.mutable_data()};
    {
        const py::gil_scoped_release release;
        precode_carriers(link, values, how, out);
    }
    return py::make_tuple(loads, deficient);
}

}  // namespace

CarrierLink carrier_link(const py::object& channel) {
    if (py::isinstance<py::array>(channel)) {
        const auto h = carrier_array<const Sample>(channel, {kAny, kAny, kAny, kAny}, "h");
        require(h.rows > 0 && h.columns > 0, "h is empty");
        return {h, h.n_frames, h.n_carriers, h.rows, h.columns};
    }
    const py::object stencil = channel.attr("stencil");
    const auto n_carriers = stencil.attr("n_carriers").cast<std::size_t>();
    const py::ssize_t groups = signed_size(count_groups(n_carriers));
    const auto spectra = field<Sample>(channel, "spectra", {kAny, kAny, kAny, kAny});
    const auto centres =
        field<std::int64_t>(channel, "centres", {spectra.shape(0), spectra.shape(1)});
    const auto weights = field<float>(stencil, "weights", {groups, kAny, kGroup});
    const auto starts = field<std::int64_t>(stencil, "starts", {groups});
    const auto bins = field<std::int64_t>(stencil, "bins", {groups, kGroup});
    const auto roots = field<Sample>(stencil, "roots", {kAny});
    require(spectra.shape(1) > 0 && spectra.shape(2) > 0, "h is empty");
    require(extent(weights, 1) >= kKernelPoints, "the weights are too few");
    require_below(starts, spectra.shape(3) - weights.shape(1) + 1, "a start is out of range");
    require_below(bins, roots.size(), "a bin is out of range");
    require_below(centres, roots.size(), "a centre is out of range");
    const CoarseChannel coarse{spectra.data(),     extent(spectra, 1), extent(spectra, 2),
                               extent(spectra, 3), weights.data(),     starts.data(),
                               extent(weights, 1), centres.data(),     bins.data(),
                               roots.data(),       extent(roots, 0)};
    return {coarse, extent(spectra, 0), n_carriers, coarse.n_antennas, coarse.n_users};
}

void bind_carriers(py::module_& module) {
    module.attr("GROUP") = kGroup;
    module.attr("KERNEL_POINTS") = kKernelPoints;
    module.def("coarse_spectra", &fill_coarse_spectra, py::arg("taps"), py::arg("taper"),
               py::arg("size"), py::arg("spectra").noconvert(),
               "The DFT of each tapered row of taps, about its middle, repeated to fill spectra.");
    module.def("expand_channel", &expand_channel, py::arg("channel"), py::arg("out"),
               "Fills out, (F, S, M, K), from an array or from CoarseSpectra.");
    module.def("pick_carriers", &checked_pick_carriers, py::arg("channel"), py::arg("carriers"),
               "From CoarseSpectra, H on each frame's carriers, (F, C), as (F, C, M, K).");
    module.def("detect_carriers", &checked_detect_carriers, py::arg("channel"), py::arg("data"),
               py::arg("powers"), py::arg("noise"), py::arg("method"), py::arg("symbols"),
               py::arg("sinr").noconvert(),
               "Fills symbols (F, S, K, T) and sinr (F, K, S). Returns for each frame and group of "
               "subcarriers whether zero forcing fell back on MMSE.");
    module.def("precode_carriers", &checked_precode_carriers, py::arg("channel"),
               py::arg("symbols"), py::arg("active"), py::arg("loading"), py::arg("method"),
               py::arg("user_power"), py::arg("calibration"), py::arg("sent"),
               "Fills sent, (F, S, M, T). Returns, for each frame and group of subcarriers, the "
               "antennas' summed powers and whether zero forcing was regularised.");
}

}  // namespace mmimo::bindings
