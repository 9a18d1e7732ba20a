#include "mmimo/ofdm.h"

#include <optional>

#include "bindings/buffers.h"
#include "bindings/carrier_arrays.h"
#include "mmimo/fft.h"
#include "mmimo/workers.h"

namespace mmimo::bindings {
namespace {

template <typename T>
void transform_rows(const Array<std::complex<T>>& in, Array<std::complex<T>>& out, bool inverse) {
    require_shape(in, {kAny, kAny}, "rows");
    require_shape(out, {in.shape(0), in.shape(1)}, "out");
    const Fft<T> fft(extent(in, 1), inverse ? FftDirection::kInverse : FftDirection::kForward);
    const std::complex<T>* source = in.data();
    std::complex<T>* target = out.mutable_data();
    const std::size_t n_rows = extent(in, 0);

    const py::gil_scoped_release release;
    parallel_ranges(n_rows, items_for(kFftCost * fft.size()), [&](auto begin, auto end) {
        for (std::size_t row = begin; row < end; ++row) {
            fft(source + row * fft.size(), target + row * fft.size());
        }
    });
}

OfdmFormat format_of(const py::object& frame) {
    const OfdmFormat format{frame.attr("fft_size").cast<std::size_t>(),
                            frame.attr("cp_len").cast<std::size_t>(),
                            frame.attr("n_carriers").cast<std::size_t>()};
    require(format.n_carriers < format.fft_size && format.cp_len <= format.fft_size,
            "the format is impossible");
    return format;
}

/// `count` rows of factors for the subcarriers, or one for all.
ConstSampleMatrix factor_rows(const Array<Sample>& factors, std::size_t count,
                              const OfdmFormat& format) {
    require_shape(factors, {kAny, signed_size(format.n_carriers)}, "factors");
    const bool shared = factors.shape(0) == 1;
    require(shared || extent(factors, 0) == count, "factors has the wrong shape");
    return {factors.data(), count, format.n_carriers, shared ? 0 : format.n_carriers};
}

/// The work of demodulating into `out`, and room for its peaks. The arguments must outlive it.
std::pair<Items, Array<float>> checked_demodulation(const OfdmFormat& format,
                                                    const PortFrames& ports, std::size_t advance,
                                                    const Array<Sample>& factors,
                                                    const py::array& out, std::size_t offset = 0) {
    const auto symbols =
        carrier_array<Sample>(out,
                              {signed_size(ports.n_frames), signed_size(format.n_carriers),
                               signed_size(ports.n_ports), kAny},
                              "out");
    require(advance <= format.cp_len, "the window starts before the prefix");
    const Demodulation how{format, advance, factor_rows(factors, ports.n_ports, format), offset};
    Array<float> peaks({symbols.n_frames, symbols.rows, symbols.columns});
    return {
        peaks.size() > 0 ? demodulation(how, ports, symbols, peaks.mutable_data()) : Items{0, {}},
        peaks};
}

Array<float> demodulate_frames(const OfdmFormat& format, const PortFrames& ports,
                               std::size_t advance, const Array<Sample>& factors,
                               const py::array& out) {
    const auto [items, peaks] = checked_demodulation(format, ports, advance, factors, out);
    {
        const py::gil_scoped_release release;
        parallel_for(items.count, items.body);
    }
    return peaks;
}

void demodulate_array(const py::object& frame, const Array<Sample>& samples, std::size_t advance,
                      const Array<Sample>& factors, const py::array& out) {
    const OfdmFormat format = format_of(frame);
    require_shape(out, {kAny, kAny, kAny, kAny}, "out");
    require_shape(samples, {kAny, kAny, out.shape(3) * signed_size(format.symbol_samples())},
                  "samples");
    std::vector<const void*> ports(extent(samples, 1));
    std::vector<std::int64_t> starts(extent(samples, 0));
    for (std::size_t p = 0; p < ports.size(); ++p) {
        ports[p] = samples.data() + p * extent(samples, 2);
    }
    for (std::size_t f = 0; f < starts.size(); ++f) {
        starts[f] = signed_size(f * ports.size()) * samples.shape(2);
    }
    demodulate_frames(format, {ports.data(), ports.size(), false, 1, starts.data(), starts.size()},
                      advance, factors, out);
}

py::ssize_t samples_of(const py::array& symbols, const OfdmFormat& format) {
    require_shape(symbols, {kAny, kAny, kAny, kAny}, "out");
    return symbols.shape(3) * signed_size(format.symbol_samples());
}

Array<float> demodulate_buffers(const py::object& frame, const py::list& buffers,
                                const Array<std::int64_t>& available,
                                const Array<std::int64_t>& offsets,
                                const Array<std::int64_t>& starts, bool integers,
                                std::size_t advance, const Array<Sample>& factors,
                                const py::array& out) {
    const OfdmFormat format = format_of(frame);
    const CheckedPorts ports(buffers, available, offsets, starts, samples_of(out, format),
                             integers);
    return demodulate_frames(format, ports.frames(), advance, factors, out);
}

/// Demodulates the pilots, and leaves the data that follows them to the helpers.
class UplinkDemodulation {
public:
    UplinkDemodulation(const py::object& frame, const py::list& buffers,
                       const Array<std::int64_t>& available, const Array<std::int64_t>& offsets,
                       bool integers, const Array<std::int64_t>& starts, std::size_t advance,
                       const Array<Sample>& factors, const py::array& pilots, const py::array& data)
        : format_(format_of(frame)),
          ports_(buffers, available, offsets, starts,
                 samples_of(pilots, format_) + samples_of(data, format_), integers),
          kept_(py::make_tuple(py::tuple(buffers), factors, data)) {
        auto [items, peaks] = checked_demodulation(format_, ports_.frames(), advance, factors, data,
                                                   samples_of(pilots, format_));
        data_peaks_ = peaks;
        pilot_peaks = demodulate_frames(format_, ports_.frames(), advance, factors, pilots);
        work_.emplace(std::move(items));
    }

    Array<float> finish() {
        {
            const py::gil_scoped_release release;
            work_->finish();
        }
        return data_peaks_;
    }

    Array<float> pilot_peaks;

private:
    OfdmFormat format_;
    CheckedPorts ports_;
    py::tuple kept_;
    Array<float> data_peaks_;
    std::optional<BackgroundWork> work_;  // last, so that it ends before what it uses
};

void checked_modulate(const py::object& frame, const py::array& symbols,
                      const Array<Sample>& factors, Array<Sample>& out, std::size_t start) {
    const OfdmFormat format = format_of(frame);
    const auto values = carrier_array<const Sample>(
        symbols, {kAny, signed_size(format.n_carriers), kAny, kAny}, "symbols");
    require_shape(out, {symbols.shape(0), symbols.shape(2), kAny}, "out");
    const std::size_t length = values.columns * format.symbol_samples();
    require(start <= extent(out, 2) && length <= extent(out, 2) - start, "out is too short");
    const ConstSampleMatrix rows = factor_rows(factors, values.n_frames, format);
    if (symbols.size() > 0) {
        const SampleMatrix samples{out.mutable_data() + start, values.n_frames * values.rows,
                                   length, extent(out, 2)};
        const py::gil_scoped_release release;
        modulate(format, rows, values, samples);
    }
}

}  // namespace

void bind_ofdm(py::module_& module) {
    const char* about =
        "The DFT of each row, with no scaling in either direction. out may be rows.";
    module.def("fft", &transform_rows<float>, py::arg("rows"), py::arg("out").noconvert(),
               py::arg("inverse") = false, about);
    module.def("fft", &transform_rows<double>, py::arg("rows"), py::arg("out").noconvert(),
               py::arg("inverse") = false, about);
    module.def("demodulate", &demodulate_array, py::arg("frame"), py::arg("samples"),
               py::arg("advance"), py::arg("factors"), py::arg("out"),
               "From samples (F, P, n), fills out (F, S, P, T). factors is (P, S) or (1, S).");
    module.def("demodulate_buffers", &demodulate_buffers, py::arg("frame"), py::arg("buffers"),
               py::arg("available"), py::arg("offsets"), py::arg("starts"), py::arg("integers"),
               py::arg("advance"), py::arg("factors"), py::arg("out"),
               "The same from the samples that gather would copy. Returns the peaks, (F, P, T).");
    py::class_<UplinkDemodulation>(module, "UplinkDemodulation")
        .def(py::init<const py::object&, const py::list&, const Array<std::int64_t>&,
                      const Array<std::int64_t>&, bool, const Array<std::int64_t>&, std::size_t,
                      const Array<Sample>&, const py::array&, const py::array&>())
        .def_readonly("pilot_peaks", &UplinkDemodulation::pilot_peaks)
        .def("finish", &UplinkDemodulation::finish);
    module.def("modulate", &checked_modulate, py::arg("frame"), py::arg("symbols"),
               py::arg("factors"), py::arg("out").noconvert(), py::arg("start"),
               "From symbols (F, S, P, T), fills out (F, P, n) from sample start on. factors is "
               "(F, S) or (1, S).");
}

}  // namespace mmimo::bindings
