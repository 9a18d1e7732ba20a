#include <algorithm>

#include "bindings/bindings.h"
#include "mmimo/known_signal.h"
#include "mmimo/prefix_fit.h"

namespace mmimo::bindings {
namespace {

py::tuple checked_fit_prefix(const Array<Sample>& symbols, const Array<std::int64_t>& bins,
                             const Array<Sample>& twiddles) {
    require_shape(symbols, {kAny, kAny}, "symbols");
    require_shape(bins, {kAny}, "bins");
    require_shape(twiddles, {kAny, bins.size()}, "twiddles");
    const py::ssize_t cp_len = twiddles.shape(0);
    const py::ssize_t fft_size = symbols.shape(1) - cp_len;
    require(bins.size() > 0, "there are no bins");
    for (py::ssize_t b = 0; b < bins.size(); ++b) {
        require(bins.data()[b] >= 0 && bins.data()[b] < fft_size, "a bin is outside the FFT");
    }
    Array<float> leakage(cp_len + 1);
    Array<float> mismatch(cp_len);
    const PrefixFit fit{static_cast<std::size_t>(fft_size),
                        extent(twiddles, 0),
                        extent(bins, 0),
                        bins.data(),
                        twiddles.data(),
                        leakage.mutable_data(),
                        mismatch.mutable_data()};
    const auto rows = matrix_at(symbols.data(), 0, extent(symbols, 0), extent(symbols, 1));
    std::size_t counted = 0;
    {
        const py::gil_scoped_release release;
        counted = fit_prefix(fit, rows);
    }
    return py::make_tuple(leakage, mismatch, counted);
}

Array<Sample> checked_correlate(const Array<Sample>& spectra, const Array<Sample>& matched,
                                std::size_t n_delays) {
    require_shape(spectra, {kAny, kAny, kAny}, "spectra");
    require_shape(matched, {spectra.shape(0), spectra.shape(2)}, "matched");
    const std::size_t count = extent(spectra, 0), rows = extent(spectra, 1);
    const std::size_t size = extent(spectra, 2);
    require(n_delays <= size, "there are more delays than samples");
    Array<Sample> result({count, rows, n_delays});
    Sample* out = result.mutable_data();
    {
        const py::gil_scoped_release release;
        for (std::size_t e = 0; e < count; ++e) {
            correlate_spectra(matrix_at(spectra.data(), e, rows, size), matched.data() + e * size,
                              matrix_at(out, e, rows, n_delays));
        }
    }
    return result;
}

Array<Sample> checked_correlate_comb(const Array<Sample>& samples, const Array<Sample>& weights,
                                     std::size_t first, std::size_t step, std::size_t n_delays) {
    require_shape(samples, {kAny, kAny, kAny}, "samples");
    require_shape(weights, {samples.shape(0), kAny}, "weights");
    const std::size_t rows = extent(samples, 1), length = extent(samples, 2);
    const std::size_t count = extent(weights, 1);
    require(count > 0 && std::max({first, step, n_delays}) <= length &&
                first + (count - 1) * step + n_delays <= length,
            "the comb reaches past the samples");
    Array<Sample> result({extent(samples, 0), rows, n_delays});
    Sample* out = result.mutable_data();
    {
        const py::gil_scoped_release release;
        for (std::size_t e = 0; e < extent(samples, 0); ++e) {
            correlate_comb(
                {samples.data() + e * rows * length + first, rows, length - first, length},
                weights.data() + e * count, count, step, matrix_at(out, e, rows, n_delays));
        }
    }
    return result;
}

Array<float> checked_median_power(const Array<Sample>& correlations) {
    require_shape(correlations, {kAny, kAny, kAny}, "correlations");
    require(correlations.size() > 0, "there are no correlations");
    Array<float> profile(correlations.shape(2));
    median_power(correlations.data(), extent(correlations, 0), extent(correlations, 1),
                 extent(correlations, 2), profile.mutable_data());
    return profile;
}

void checked_add_through_taps(const Array<Sample>& signals, const Array<std::int64_t>& starts,
                              const Array<Sample>& taps, Array<Sample>& samples) {
    require_shape(samples, {kAny, kAny, kAny}, "samples");
    require_shape(signals, {samples.shape(0), kAny}, "signals");
    require_shape(starts, {kAny}, "starts");
    require_shape(taps, {samples.shape(0), samples.shape(1), starts.size()}, "taps");
    require(starts.size() > 0, "there are no taps");
    const std::size_t rows = extent(samples, 1), length = extent(signals, 1);
    Sample* out = samples.mutable_data();
    const py::gil_scoped_release release;
    for (std::size_t e = 0; e < extent(samples, 0); ++e) {
        add_through_taps(signals.data() + e * length, length, starts.data(),
                         matrix_at(taps.data(), e, rows, extent(taps, 2)),
                         matrix_at(out, e, rows, extent(samples, 2)));
    }
}

}  // namespace

void bind_timing(py::module_& module) {
    module.def("fit_prefix", &checked_fit_prefix, py::arg("symbols"), py::arg("bins"),
               py::arg("twiddles"), "A PrefixFit's leakage and mismatch, and the symbols in them.");
    module.def("correlate_spectra", &checked_correlate, py::arg("spectra"), py::arg("matched"),
               py::arg("n_delays"), "(E, M, size) and (E, size) -> (E, M, n_delays).");
    module.def("correlate_comb", &checked_correlate_comb, py::arg("samples"), py::arg("weights"),
               py::arg("first"), py::arg("step"), py::arg("n_delays"),
               "out[e, m, d] = sum_p samples[e, m, first + p step + d] weights[e, p].");
    module.def("median_power", &checked_median_power, py::arg("correlations"), "(E, M, D) -> (D).");
    module.def("add_through_taps", &checked_add_through_taps, py::arg("signals"), py::arg("starts"),
               py::arg("taps"), py::arg("samples").noconvert(),
               "samples[e, m, n] += sum_p taps[e, m, p] signals[e, n + starts[p]].");
}

}  // namespace mmimo::bindings
