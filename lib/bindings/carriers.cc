#include "bindings/carrier_arrays.h"
#include "mmimo/carrier_detection.h"
#include "mmimo/carrier_precoding.h"

namespace mmimo::bindings {
namespace {

/// Checks the tables of delay_taps.py once, and keeps them alive.
struct BoundStencil : Stencil {
    BoundStencil(std::size_t carriers, std::size_t points, const Array<float>& own_taper,
                 const Array<float>& own_weights, const Array<std::int64_t>& own_starts,
                 const Array<std::int64_t>& own_bins, const Array<Sample>& own_roots)
        : Stencil(), kept(py::make_tuple(own_taper, own_weights, own_starts, own_bins, own_roots)) {
        const py::ssize_t groups = signed_size(count_groups(carriers));
        require_shape(own_weights, {groups, kAny, kGroup}, "weights");
        require_shape(own_starts, {groups}, "starts");
        require_shape(own_bins, {groups, kGroup}, "bins");
        require(extent(own_weights, 1) >= kKernelPoints, "the weights are too few");
        require(own_taper.size() <= signed_size(points) && own_roots.size() > 0,
                "size does not fit");
        require_below(own_starts, signed_size(points), "a start is out of range");
        require_below(own_bins, own_roots.size(), "a bin is out of range");
        n_carriers = carriers;
        width = own_taper.size();
        size = points;
        span = extent(own_weights, 1);
        length = size + span / 2 * 2;  // even, which keeps every row aligned for the FFT
        grid = own_roots.size();
        taper = own_taper.data();
        weights = own_weights.data();
        starts = own_starts.data();
        bins = own_bins.data();
        roots = own_roots.data();
    }

    py::tuple kept;
};

Array<Sample> make_coarse_spectra(const Array<Sample>& taps, const BoundStencil& stencil) {
    require_shape(taps, {kAny, kAny, kAny, signed_size(stencil.width)}, "taps");
    const std::size_t length = stencil.length;
    Array<Sample> spectra({extent(taps, 0), extent(taps, 1), extent(taps, 2), length});
    const std::size_t n_rows = extent(taps, 0) * extent(taps, 1) * extent(taps, 2);
    Sample* out = spectra.mutable_data();
    {
        const py::gil_scoped_release release;
        coarse_spectra(stencil, taps.data(), n_rows, out);
    }
    return spectra;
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
    const CheckedDetection job(channel, data, powers, noise, method, symbols, sinr);
    {
        const py::gil_scoped_release release;
        detect_carriers(job.link, job.data, job.how, job.out);
    }
    return job.deficient_frames();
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

CheckedDetection::CheckedDetection(const py::object& channel, const py::array& received,
                                   const Array<double>& powers, const Array<double>& noise,
                                   const std::string& method, const py::array& symbols,
                                   Array<float>& sinr)
    : link(carrier_link(channel)),
      how{detector_called(method), powers.data(), noise.data()},
      deficient(new bool[link.n_frames * count_groups(link.n_carriers)]) {
    const py::ssize_t frames = signed_size(link.n_frames);
    const py::ssize_t carriers = signed_size(link.n_carriers);
    const py::ssize_t users = signed_size(link.n_users);
    data = carrier_array<const Sample>(
        received, {frames, carriers, signed_size(link.n_antennas), kAny}, "data");
    require_shape(powers, {users}, "powers");
    require_shape(noise, {frames, carriers}, "noise");
    require_shape(sinr, {frames, users, carriers}, "sinr");
    out = {carrier_array<Sample>(symbols, {frames, carriers, users, received.shape(3)}, "symbols"),
           sinr.mutable_data(), deficient.get()};
}

Array<bool> CheckedDetection::deficient_frames() const {
    const std::size_t n_groups = count_groups(link.n_carriers);
    Array<bool> frames(signed_size(link.n_frames));
    for (std::size_t f = 0; f < link.n_frames; ++f) {
        const bool* groups = out.deficient + f * n_groups;
        frames.mutable_data()[f] = std::find(groups, groups + n_groups, true) != groups + n_groups;
    }
    return frames;
}

CarrierLink carrier_link(const py::object& channel) {
    if (py::isinstance<py::array>(channel)) {
        const auto h = carrier_array<const Sample>(channel, {kAny, kAny, kAny, kAny}, "h");
        require(h.rows > 0 && h.columns > 0, "h is empty");
        return {h, h.n_frames, h.n_carriers, h.rows, h.columns};
    }
    const auto [own_spectra, own_first, stencil] =
        channel.cast<std::tuple<py::object, py::object, py::object>>();
    require(py::isinstance<Array<Sample>>(own_spectra) &&
                py::isinstance<Array<std::int64_t>>(own_first),
            "the spectra have the wrong type or order");
    const Array<Sample> spectra = own_spectra;
    const Array<std::int64_t> first = own_first;
    const auto& tables = stencil.cast<const BoundStencil&>();
    require_shape(spectra, {kAny, kAny, kAny, signed_size(tables.length)}, "spectra");
    require_shape(first, {spectra.shape(0), spectra.shape(1)}, "first");
    require(spectra.shape(1) > 0 && spectra.shape(2) > 0, "h is empty");
    const CoarseChannel coarse{tables, spectra.data(), first.data(), extent(spectra, 1),
                               extent(spectra, 2)};
    return {coarse, extent(spectra, 0), tables.n_carriers, coarse.n_antennas, coarse.n_users};
}

void bind_carriers(py::module_& module) {
    module.attr("GROUP") = kGroup;
    module.attr("KERNEL_POINTS") = kKernelPoints;
    py::class_<BoundStencil>(module, "Stencil")
        .def(py::init<std::size_t, std::size_t, const Array<float>&, const Array<float>&,
                      const Array<std::int64_t>&, const Array<std::int64_t>&,
                      const Array<Sample>&>());
    module.def("coarse_spectra", &make_coarse_spectra, py::arg("taps"), py::arg("stencil"),
               "The DFT of each tapered row of taps, about its middle.");
    module.def("expand_channel", &expand_channel, py::arg("channel"), py::arg("out"),
               "Fills out, (F, S, M, K), from an array or from CoarseSpectra.");
    module.def("pick_carriers", &checked_pick_carriers, py::arg("channel"), py::arg("carriers"),
               "From CoarseSpectra, H on each frame's carriers, (F, C), as (F, C, M, K).");
    module.def("detect_carriers", &checked_detect_carriers, py::arg("channel"), py::arg("data"),
               py::arg("powers"), py::arg("noise"), py::arg("method"), py::arg("symbols"),
               py::arg("sinr").noconvert(),
               "Fills symbols (F, S, K, T) and sinr (F, K, S). Returns for each frame "
               "whether zero forcing fell back on MMSE.");
    module.def("precode_carriers", &checked_precode_carriers, py::arg("channel"),
               py::arg("symbols"), py::arg("active"), py::arg("loading"), py::arg("method"),
               py::arg("user_power"), py::arg("calibration"), py::arg("sent"),
               "Fills sent, (F, S, M, T). Returns, for each frame and group of subcarriers, the "
               "antennas' summed powers and whether zero forcing was regularised.");
}

}  // namespace mmimo::bindings
