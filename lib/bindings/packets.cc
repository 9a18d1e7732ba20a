#include <pybind11/stl.h>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "bindings/bindings.h"
#include "mmimo/bit_mapping.h"
#include "mmimo/punctured_code.h"
#include "mmimo/reassembler.h"
#include "mmimo/workers.h"

namespace mmimo::bindings::coding {

using std::size_t;
using std::uint8_t;

/// How gr-fec's generic_encoder and generic_decoder both begin. Its Python bindings hold the
/// interpreter lock while they code, and the kernel links no GNU Radio library, so Python hands
/// over the address of a public `make` function. packets/convolutional.py checks the outcome.
class FecCoder {
public:
    virtual void generic_work(void* input, void* output) = 0;

protected:
    ~FecCoder() = default;
};

namespace {

using FecPointer = std::shared_ptr<FecCoder>;

/// A coder keeps state, so only one thread at a time may use it.
struct Coder {
    MotherCoder run;
};

// The sanitizers cannot know that FecCoder stands for gr-fec's classes.
__attribute__((no_sanitize("undefined"))) void run_fec(FecCoder* coder, void* in, void* out) {
    coder->generic_work(in, out);
}

/// `states` is the start state and, for a decoder, the end state.
template <typename... States>
__attribute__((no_sanitize("undefined"))) Coder fec_coder(std::uintptr_t make, int n_bits,
                                                          int constraint_length,
                                                          const std::vector<int>& polynomials,
                                                          int mode, States... states) {
    using Make = FecPointer (*)(int, int, int, std::vector<int>, States..., int, bool);
    require(make != 0, "make is a null pointer");
    const auto n_outputs = static_cast<int>(polynomials.size());
    const FecPointer coder = reinterpret_cast<Make>(make)(  // NOLINT(performance-no-int-to-ptr)
        n_bits, constraint_length, n_outputs, polynomials, states..., mode, false);
    return {[coder](uint8_t* in, uint8_t* out) { run_fec(coder.get(), in, out); }};
}

Coder python_coder(const py::function& generic_work) {
    return {[generic_work](uint8_t* in, uint8_t* out) {
        const py::gil_scoped_acquire acquire;
        generic_work(py::capsule(in), py::capsule(out));
    }};
}

/// Calls code(coder, row) for each row. Each coder takes the next row as soon as it is free.
template <typename Code>
void share_rows(const std::vector<const Coder*>& coders, size_t n_rows, Code code) {
    require(!coders.empty() && std::count(coders.begin(), coders.end(), nullptr) == 0,
            "a coder is missing");
    const py::gil_scoped_release release;
    std::atomic<size_t> next{0};
    parallel_for(std::min(coders.size(), n_rows), [&](size_t index) {
        for (size_t row = next++; row < n_rows; row = next++) {
            code(coders[index]->run, row);
        }
    });
}

PuncturedCode checked_code(const py::array& data, const py::array& coded, size_t n_mother_bits,
                           std::vector<uint8_t> kept) {
    require_shape(data, {kAny, kAny}, "data");
    require(!kept.empty(), "the puncturing pattern is empty");
    PuncturedCode code{extent(data, 1), n_mother_bits, std::move(kept)};
    require_shape(coded, {data.shape(0), static_cast<py::ssize_t>(code.n_coded_bits())}, "coded");
    return code;
}

void encode_rows(const std::vector<const Coder*>& encoders, size_t n_mother_bits,
                 const std::vector<uint8_t>& kept, const Array<uint8_t>& data,
                 Array<uint8_t>& coded) {
    const PuncturedCode code = checked_code(data, coded, n_mother_bits, kept);
    uint8_t* out = coded.mutable_data();
    share_rows(encoders, extent(data, 0), [&](const MotherCoder& encoder, size_t row) {
        encode_punctured(code, encoder, data.data() + row * code.n_bytes,
                         out + row * extent(coded, 1));
    });
}

void decode_rows(const std::vector<const Coder*>& decoders, size_t n_mother_bits,
                 const std::vector<uint8_t>& kept, float typical_level, const Array<float>& soft,
                 Array<uint8_t>& data) {
    const PuncturedCode code = checked_code(data, soft, n_mother_bits, kept);
    uint8_t* out = data.mutable_data();
    share_rows(decoders, extent(data, 0), [&](const MotherCoder& decoder, size_t row) {
        decode_punctured(code, decoder, typical_level, soft.data() + row * extent(soft, 1),
                         out + row * code.n_bytes);
    });
}

int checked_bits(py::ssize_t bits) {
    require(bits == 2 || bits == 4 || bits == 6, "a symbol has 2, 4 or 6 bits");
    return static_cast<int>(bits);
}

/// Its scrambler is still to be set.
BitLayout checked_layout(const Array<std::int32_t>& sources, const py::array& symbols,
                         const py::array& coded) {
    require_shape(sources, {kAny, kAny}, "sources");
    require_shape(coded, {kAny, kAny}, "coded");
    require(symbols.ndim() == 2 && symbols.shape(1) == sources.shape(0), "symbols do not fit");
    const BitLayout layout{extent(sources, 0), checked_bits(sources.shape(1)), sources.data(), {}};
    require(sources.size() > 0 && sources.attr("max")().cast<py::ssize_t>() < coded.shape(1),
            "a source lies outside the code word");
    return layout;
}

void map_rows(const Array<uint8_t>& coded, const Array<std::int32_t>& sources,
              const Array<uint8_t>& scrambler, const Array<Sample>& points,
              Array<Sample>& symbols) {
    BitLayout layout = checked_layout(sources, symbols, coded);
    require_shape(symbols, {coded.shape(0), kAny}, "symbols");
    require_shape(scrambler, {sources.shape(0)}, "scrambler");
    require_shape(points, {py::ssize_t{1} << layout.bits_per_symbol}, "points");
    layout.scrambler = scrambler.data();
    Sample* out = symbols.mutable_data();
    const py::gil_scoped_release release;
    parallel_for(extent(coded, 0), [&](size_t row) {
        map_bits(coded.data() + row * extent(coded, 1), layout, points.data(),
                 out + row * layout.n_symbols);
    });
}

void demap_rows(const Array<Sample>& symbols, const Array<float>& sinr,
                const Array<std::int64_t>& rows, const Array<std::int32_t>& sources,
                const Array<uint8_t>& scramblers, Array<float>& coded) {
    const BitLayout shared = checked_layout(sources, symbols, coded);
    require_shape(sinr, {symbols.shape(0), kAny}, "sinr");
    require(sinr.shape(1) > 0, "sinr is empty");
    require_shape(scramblers, {kAny, symbols.shape(1)}, "scramblers");
    require_shape(rows, {coded.shape(0)}, "rows");
    require(scramblers.size() > 0, "there is no scrambler");
    const auto inside = [&](std::int64_t row) { return 0 <= row && row < symbols.shape(0); };
    require(std::all_of(rows.data(), rows.data() + rows.size(), inside), "there is no such row");
    float* out = coded.mutable_data();
    const py::gil_scoped_release release;
    parallel_for(extent(rows, 0), [&](size_t index) {
        const auto row = static_cast<size_t>(rows.data()[index]);
        BitLayout layout = shared;
        layout.scrambler = scramblers.data() + row % extent(scramblers, 0) * layout.n_symbols;
        float* word = out + index * extent(coded, 1);
        std::fill_n(word, extent(coded, 1), 0.0F);
        const size_t n_columns = extent(sinr, 1);
        demap_bits(symbols.data() + row * layout.n_symbols, sinr.data() + row * n_columns,
                   n_columns, layout, word);
    });
}

void checked_soft_bits(const Array<Sample>& symbols, const Array<float>& sinr, Array<float>& out) {
    require_shape(symbols, {kAny}, "symbols");
    require_shape(sinr, {symbols.size()}, "sinr");
    require_shape(out, {symbols.size(), kAny}, "out");
    const int bits = checked_bits(out.shape(1));
    float* ratios = out.mutable_data();
    const py::gil_scoped_release release;
    soft_bits(symbols.data(), sinr.data(), extent(symbols, 0), bits, ratios);
}

Reassembler make_reassembler(std::uint16_t user, uint8_t mark, const Array<uint8_t>& mask) {
    require_shape(mask, {kMaskBytes}, "mask");
    return {user, static_cast<char>(mark), mask.data()};
}

py::list feed(Reassembler& reassembler, const py::bytes& data) {
    py::list packets;
    for (const auto& [sequence, payload] : reassembler.feed(std::string_view(data))) {
        packets.append(py::make_tuple(sequence, py::bytes(payload)));
    }
    return packets;
}

}  // namespace
}  // namespace mmimo::bindings::coding

void mmimo::bindings::bind_packets(py::module_& module) {
    using namespace coding;
    py::class_<Coder>(module, "Coder", py::module_local())
        .def(py::init(&python_coder), py::arg("generic_work"))
        .def_static("fec_encoder", &fec_coder<int>)
        .def_static("fec_decoder", &fec_coder<int, int>);
    py::class_<Reassembler>(module, "Reassembler", py::module_local())
        .def(py::init(&make_reassembler), py::arg("user"), py::arg("mark"),
             py::arg("mask").noconvert(), py::keep_alive<1, 4>())
        .def("feed", &feed)
        .def("interrupt", &Reassembler::interrupt)
        .def("is_record", &Reassembler::is_record)
        .def_property_readonly("n_open", &Reassembler::n_open)
        .def_property_readonly("n_intact", &Reassembler::n_intact)
        .def_property_readonly("n_lost", &Reassembler::n_lost)
        .def_property_readonly("n_restarts", &Reassembler::n_restarts);
    module.def("encode_punctured", &encode_rows, py::arg("encoders"), py::arg("n_mother_bits"),
               py::arg("kept"), py::arg("data"), py::arg("coded").noconvert(),
               "From bytes (B, n), fills bits (B, L). The coders must be made for n bytes.");
    module.def("decode_punctured", &decode_rows, py::arg("decoders"), py::arg("n_mother_bits"),
               py::arg("kept"), py::arg("typical_level"), py::arg("soft"),
               py::arg("data").noconvert(),
               "From soft bits (B, L), fills bytes (B, n). The coders must be made for n bytes.");
    module.def("map_bits", &map_rows, py::arg("coded"), py::arg("sources"), py::arg("scrambler"),
               py::arg("points"), py::arg("symbols").noconvert(),
               "From code words (B, L), fills symbols (B, n).");
    module.def("demap_bits", &demap_rows, py::arg("symbols"), py::arg("sinr"), py::arg("rows"),
               py::arg("sources"), py::arg("scramblers"), py::arg("coded").noconvert(),
               "Fills soft code words (B, L) from B rows of symbols (any, n). Row r has scrambler "
               "r mod K of (K, n).");
    module.def("soft_bits", &checked_soft_bits, py::arg("symbols"), py::arg("sinr"),
               py::arg("out").noconvert(), "From n symbols and SINRs, fills out (n, bits).");
}
