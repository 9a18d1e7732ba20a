#include <vector>

#include "bindings/carrier_arrays.h"
#include "mmimo/carrier_whitening.h"
#include "mmimo/decisions.h"
#include "mmimo/whitening.h"

namespace mmimo::bindings {
namespace {

using Bits = py::array_t<std::uint8_t, 0>;  // any strides, so that a broadcast is not copied

/// Calls use(index, symbols) for each user's frame, on the workers.
template <typename Use>
void for_each_user(const Array<Sample>& symbols, const Array<float>& sinr, const Bits& bits,
                   const Array<std::size_t>& first_carriers, std::size_t carrier_step, Use use) {
    require_shape(symbols, {kAny, kAny, kAny, kAny}, "symbols");
    const py::ssize_t* shape = symbols.shape();
    require_shape(sinr, {shape[0], shape[1], shape[3]}, "sinr");
    require_shape(bits, {shape[0], shape[1], shape[2], shape[3]}, "bits");
    require_shape(first_carriers, {shape[0]}, "first_carriers");
    require(carrier_step > 0, "carrier_step is 0");
    const py::ssize_t* steps = bits.strides();

    const py::gil_scoped_release release;
    const std::size_t n_read = extent(symbols, 2) * (extent(symbols, 3) / carrier_step + 1);
    const auto range = [&](std::size_t begin, std::size_t end) {
        for (std::size_t index = begin; index < end; ++index) {
            const py::ssize_t f = signed_size(index) / shape[1];
            const py::ssize_t k = signed_size(index) % shape[1];
            const auto values =
                matrix_at(symbols.data(), index, extent(symbols, 2), extent(symbols, 3));
            use(index, UserSymbols{values, sinr.data() + index * values.columns,
                                   bits.data() + f * steps[0] + k * steps[1], steps[2], steps[3],
                                   first_carriers.data()[f], carrier_step});
        }
    };
    // Gathering and deciding a symbol takes as long as some 200 multiply-adds.
    parallel_ranges(shape[0] * shape[1], items_for(200 * n_read), range);
}

void fit_phases(const Array<Sample>& symbols, const Array<float>& sinr, const Bits& bits,
                const Array<std::size_t>& first_carriers, std::size_t carrier_step, double lead,
                Array<double>& lines) {
    require(symbols.ndim() == 4 && lead > 0,
            "symbols has the wrong shape, or lead is not positive");
    require_shape(lines, {symbols.shape(0), symbols.shape(1), 2}, "lines");
    double* out = lines.mutable_data();
    for_each_user(symbols, sinr, bits, first_carriers, carrier_step,
                  [&](std::size_t index, const UserSymbols& user) {
                      const PhaseLine line = fit_phase(user, lead);
                      out[2 * index] = line.start;
                      out[2 * index + 1] = line.slope;
                  });
}

Array<double> decision_errors(const Array<Sample>& symbols, const Array<float>& sinr,
                              const Bits& bits, const Array<std::size_t>& first_carriers,
                              std::size_t carrier_step, const Array<double>& lines) {
    require_shape(symbols, {kAny, kAny, kAny, kAny}, "symbols");
    require_shape(lines, {symbols.shape(0), symbols.shape(1), 2}, "lines");
    Array<double> errors({symbols.shape(0), symbols.shape(1), py::ssize_t{3}});
    double* out = errors.mutable_data();
    const double* in = lines.data();
    for_each_user(
        symbols, sinr, bits, first_carriers, carrier_step,
        [&](std::size_t index, const UserSymbols& user) {
            const DecisionError error = decision_error(user, {in[2 * index], in[2 * index + 1]});
            out[3 * index] = error.mean_square;
            out[3 * index + 1] = static_cast<double>(error.count);
            out[3 * index + 2] = error.bits;
        });
    return errors;
}

void remove_phases(Array<Sample>& symbols, const Array<double>& lines) {
    require_shape(symbols, {kAny, kAny, kAny, kAny}, "symbols");
    require_shape(lines, {symbols.shape(0), symbols.shape(1), 2}, "lines");
    Sample* values = symbols.mutable_data();

    const py::gil_scoped_release release;
    const std::size_t grain = items_for(8 * extent(symbols, 2) * extent(symbols, 3));
    parallel_ranges(lines.size() / 2, grain, [&](std::size_t begin, std::size_t end) {
        for (std::size_t index = begin; index < end; ++index) {
            remove_phase(matrix_at(values, index, extent(symbols, 2), extent(symbols, 3)),
                         {lines.data()[2 * index], lines.data()[2 * index + 1]});
        }
    });
}

void whiten_bands(const py::object& values, const Array<float>& weights, const Array<Sample>& left,
                  const Array<Sample>& right, const Array<std::size_t>& ranks,
                  const Array<std::size_t>& bands, const py::array& out) {
    const CarrierLink link = carrier_link(values);
    const py::ssize_t shape[] = {signed_size(link.n_frames), signed_size(link.n_carriers),
                                 signed_size(link.n_antennas), signed_size(link.n_users)};
    const auto result = carrier_array<Sample>(out, {shape[0], shape[1], shape[2], shape[3]}, "out");
    require_shape(weights, {shape[2]}, "weights");
    require_shape(left, {kAny, shape[2], kAny}, "left");
    require_shape(right, {left.shape(0), left.shape(2), shape[2]}, "right");
    require_shape(ranks, {left.shape(0)}, "ranks");
    require_shape(bands, {shape[1]}, "bands");
    const std::size_t most = extent(left, 2);
    for (std::size_t s = 0; s < link.n_carriers; ++s) {
        require(bands.data()[s] < extent(left, 0) && ranks.data()[bands.data()[s]] <= most,
                "a band or its rank is out of range");
    }

    const py::gil_scoped_release release;
    const auto* flat = std::get_if<CarrierArray<const Sample>>(&link.channel);
    if (flat == nullptr || link.n_carriers > 1) {
        return whiten_carriers(
            {weights.data(), left.data(), right.data(), ranks.data(), bands.data(), most}, link,
            result);
    }
    const std::size_t rows = result.rows;
    const std::size_t columns = result.columns;
    const std::size_t band = bands.data()[0];
    const std::size_t rank = ranks.data()[band];
    std::vector<Sample> scratch(most * columns);
    for (std::size_t f = 0; f < link.n_frames; ++f) {
        whiten(matrix_at(flat->data, f, rows, columns), weights.data(),
               {left.data() + band * rows * most, rows, rank, most},
               {right.data() + band * rows * most, rank, rows, rows},
               {scratch.data(), rank, columns, columns}, matrix_at(result.data, f, rows, columns));
    }
}

}  // namespace

void bind_receiving(py::module_& module) {
    module.def("whiten", &whiten_bands, py::arg("values"), py::arg("weights"), py::arg("left"),
               py::arg("right"), py::arg("ranks"), py::arg("bands"), py::arg("out").noconvert(),
               "Whitens values (F, S, M, n) with the factors of each subcarrier's band.");
    module.def("fit_phases", &fit_phases, py::arg("symbols"), py::arg("sinr"), py::arg("bits"),
               py::arg("first_carriers"), py::arg("carrier_step"), py::arg("lead"),
               py::arg("lines").noconvert(),
               "From symbols and bits (F, K, T, S) and sinr (F, K, S), fills lines (F, K, 2) with "
               "each PhaseLine.");
    module.def("decision_errors", &decision_errors, py::arg("symbols"), py::arg("sinr"),
               py::arg("bits"), py::arg("first_carriers"), py::arg("carrier_step"),
               py::arg("lines"), "The three fields of each DecisionError, (F, K, 3).");
    module.def("remove_phases", &remove_phases, py::arg("symbols").noconvert(), py::arg("lines"),
               "Turns symbols (F, K, T, S) back by lines (F, K, 2), in place.");
}

}  // namespace mmimo::bindings
