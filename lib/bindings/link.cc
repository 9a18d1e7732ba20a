#include <vector>

#include "bindings/flat_frames.h"
#include "mmimo/direct_product.h"
#include "mmimo/equalizer.h"
#include "mmimo/noise.h"
#include "mmimo/symbol_errors.h"
#include "mmimo/workers.h"

namespace mmimo::bindings {
namespace {

using std::size_t;

class Scratch {
public:
    Scratch(size_t rows, size_t columns)
        : storage_(rows * columns + kLine), rows_(rows), columns_(columns) {}

    SampleMatrix out() { return {aligned(), rows_, columns_, columns_}; }
    ConstSampleMatrix in() { return {aligned(), rows_, columns_, columns_}; }

private:
    static constexpr size_t kLine = 8;

    Sample* aligned() {
        const size_t misfit = reinterpret_cast<std::uintptr_t>(storage_.data()) / sizeof(Sample);
        return storage_.data() + (kLine - misfit % kLine);
    }

    std::vector<Sample> storage_;
    size_t rows_;
    size_t columns_;
};

template <typename T>
MatrixView<T> item(T* batch, const py::array& array, size_t index) {
    return matrix_at(batch, index, extent(array, 1), extent(array, 2));
}

const Sample* after(const Array<Sample>& batch, size_t index) {
    return index + 1 < extent(batch, 0) ? item(batch.data(), batch, index + 1).data : nullptr;
}

void require_link(const py::array& batch, const Array<double>& powers, const Array<double>& noise,
                  const Array<float>& sinr) {
    require_shape(batch, {kAny, kAny, kAny}, "the first array");
    require_shape(powers, {batch.shape(2)}, "powers");
    require_shape(noise, {batch.shape(0)}, "noise");
    require_shape(sinr, {batch.shape(0), batch.shape(2)}, "sinr");
}

Array<bool> detect(const Array<Sample>& h, const Array<Sample>& data, const Array<double>& powers,
                   const Array<double>& noise, const std::string& method, Array<Sample>& symbols,
                   Array<float>& sinr) {
    const CheckedFlatDetection checked(h, data, powers, noise, method, symbols, sinr);
    {
        const py::gil_scoped_release release;
        detect_flat(checked.job);
    }
    return checked.deficient;
}

void match(const Array<Sample>& h, const Array<Sample>& data, Array<Sample>& gram,
           Array<Sample>& matched) {
    require_shape(h, {kAny, kAny, kAny}, "h");
    require_shape(data, {h.shape(0), h.shape(1), kAny}, "data");
    require_shape(gram, {h.shape(0), h.shape(2), h.shape(2)}, "gram");
    require_shape(matched, {h.shape(0), h.shape(2), data.shape(2)}, "matched");
    Sample* grams = gram.mutable_data();
    Sample* outputs = matched.mutable_data();

    const py::gil_scoped_release release;
    Scratch filter(extent(h, 2), extent(h, 1));
    for (size_t f = 0; f < extent(h, 0); ++f) {
        adjoint(item(h.data(), h, f), filter.out());
        gram_matrix(filter.in(), item(h.data(), h, f), item(grams, gram, f));
        multiply_once(filter.in(), item(data.data(), data, f), item(outputs, matched, f),
                      after(data, f));
    }
}

bool equalize(const Array<Sample>& gram, const Array<Sample>& matched, const Array<double>& powers,
              const Array<double>& noise, const std::string& method, Array<Sample>& symbols,
              Array<float>& sinr) {
    require_link(gram, powers, noise, sinr);
    require_shape(gram, {kAny, powers.size(), powers.size()}, "gram");
    require_shape(matched, {gram.shape(0), powers.size(), kAny}, "matched");
    require_shape(symbols, {gram.shape(0), powers.size(), matched.shape(2)}, "symbols");
    const size_t n_users = extent(gram, 1);
    Equalizer equalizer(detector_called(method), powers.data(), n_users);
    Sample* result = symbols.mutable_data();
    float* ratios = sinr.mutable_data();

    const py::gil_scoped_release release;
    Scratch inverse(n_users, n_users);
    for (size_t f = 0; f < extent(gram, 0); ++f) {
        if (!equalizer.solve(item(gram.data(), gram, f), noise.data()[f], inverse.out(),
                             ratios + f * n_users)) {
            return false;
        }
        multiply_once(inverse.in(), item(matched.data(), matched, f), item(result, symbols, f));
    }
    return true;
}

void add_frame_noise(Array<Sample>& frames, float deviation, std::uint64_t key,
                     std::uint64_t first) {
    require_shape(frames, {kAny, kAny}, "frames");
    Sample* samples = frames.mutable_data();
    const size_t length = extent(frames, 1);

    const py::gil_scoped_release release;
    for (size_t f = 0; f < extent(frames, 0); ++f) {
        add_noise(samples + f * length, length, deviation, key, first + f);
    }
}

Array<double> score_symbols(const Array<Sample>& received, const Array<Sample>& pattern,
                            size_t first, int bits_per_symbol) {
    require_shape(received, {kAny, kAny, kAny}, "received");
    require_shape(pattern, {kAny, received.shape(1), received.shape(2)}, "pattern");
    require(pattern.shape(0) > 0, "the pattern is empty");
    Array<double> sums({received.shape(0), received.shape(1), py::ssize_t{5}});
    double* out = sums.mutable_data();
    const float ring = bits_per_symbol == 6 ? 2 / std::sqrt(42.0F) : 0;
    const float inner = bits_per_symbol == 4 ? 2 / std::sqrt(10.0F) : 2 * ring;

    const py::gil_scoped_release release;
    for (size_t f = 0; f < extent(received, 0); ++f) {
        const auto got = item(received.data(), received, f);
        const auto sent = item(pattern.data(), pattern, (first + f) % extent(pattern, 0));
        for (size_t k = 0; k < got.rows; ++k) {
            const SymbolErrors e = symbol_errors(got.row(k), sent.row(k), got.columns, inner, ring);
            for (const double sum : {e.wrong_bits, e.error_energy, e.sent_energy, e.overlap_real,
                                     e.overlap_imaginary}) {
                *out++ = sum;
            }
        }
    }
    return sums;
}

}  // namespace

void bind_link(py::module_& module) {
    module.def("detect", &detect, py::arg("h"), py::arg("data"), py::arg("powers"),
               py::arg("noise"), py::arg("method"), py::arg("symbols").noconvert(),
               py::arg("sinr").noconvert(),
               "From h (F, M, K) and data (F, M, T), fills symbols (F, K, T) and sinr (F, K). "
               "Returns in which frames zero forcing met a channel without full rank.");
    module.def("match", &match, py::arg("h"), py::arg("data"), py::arg("gram").noconvert(),
               py::arg("matched").noconvert(), "gram = h^H h and matched = h^H data.");
    module.def("equalize", &equalize, py::arg("gram"), py::arg("matched"), py::arg("powers"),
               py::arg("noise"), py::arg("method"), py::arg("symbols").noconvert(),
               py::arg("sinr").noconvert(),
               "As detect, from what match gives. False if any frame lacks full rank.");
    module.def("score_symbols", &score_symbols, py::arg("received"), py::arg("pattern"),
               py::arg("first"), py::arg("bits_per_symbol"),
               "The five sums of SymbolErrors, (F, K, 5). Frame f of received (F, K, n) is held "
               "against frame first + f of the periodic pattern.");
    module.def("add_noise", &add_frame_noise, py::arg("frames").noconvert(), py::arg("deviation"),
               py::arg("key"), py::arg("first"), "Adds seeded Gaussian noise to frames (F, n).");
}

}  // namespace mmimo::bindings
