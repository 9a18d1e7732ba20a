#include "mmimo/ofdm.h"

#include "bindings/bindings.h"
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
    const std::size_t step = 1 + 8192 / fft.size();  // rows that take about 10 microseconds

    const py::gil_scoped_release release;
    parallel_for((n_rows + step - 1) / step, [&](std::size_t item) {
        for (std::size_t row = item * step; row < std::min(n_rows, (item + 1) * step); ++row) {
            fft(source + row * fft.size(), target + row * fft.size());
        }
    });
}

void checked_demodulate(const Array<Sample>& samples, std::size_t fft_size, std::size_t cp_len,
                        std::size_t advance, const Array<Sample>& factors, Array<Sample>& out) {
    require_shape(samples, {kAny, kAny, kAny}, "samples");
    require_shape(factors, {kAny, kAny}, "factors");
    require_shape(out, {samples.shape(0), factors.shape(1), samples.shape(1), kAny}, "out");
    const OfdmFormat format{fft_size, cp_len, extent(factors, 1)};
    const std::size_t n_ports = extent(samples, 1);
    require(format.n_carriers < fft_size && advance <= cp_len, "the format is impossible");
    require(factors.shape(0) == 1 || extent(factors, 0) == n_ports, "factors has the wrong shape");
    require(extent(samples, 2) == extent(out, 3) * format.symbol_samples(),
            "the samples are not whole symbols");
    if (out.size() == 0) {
        return;
    }
    const std::size_t stride = factors.shape(0) == 1 ? 0 : format.n_carriers;
    const Demodulation how{format, advance, {factors.data(), n_ports, format.n_carriers, stride}};
    const auto rows =
        matrix_at(samples.data(), 0, extent(samples, 0) * n_ports, extent(samples, 2));
    Sample* result = out.mutable_data();

    const py::gil_scoped_release release;
    demodulate(how, rows, result);
}

}  // namespace

void bind_ofdm(py::module_& module) {
    const char* about =
        "The DFT of each row, with no scaling in either direction. out may be rows.";
    module.def("fft", &transform_rows<float>, py::arg("rows"), py::arg("out").noconvert(),
               py::arg("inverse") = false, about);
    module.def("fft", &transform_rows<double>, py::arg("rows"), py::arg("out").noconvert(),
               py::arg("inverse") = false, about);
    module.def("demodulate", &checked_demodulate, py::arg("samples"), py::arg("fft_size"),
               py::arg("cp_len"), py::arg("advance"), py::arg("factors"),
               py::arg("out").noconvert(),
               "From samples (F, P, n), fills out (F, S, P, T). factors is (P, S) or (1, S).");
}

}  // namespace mmimo::bindings
