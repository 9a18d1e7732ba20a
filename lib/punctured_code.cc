#include "mmimo/punctured_code.h"

#include <algorithm>
#include <cmath>

#include "mmimo/aligned.h"

namespace mmimo {
namespace {

using std::size_t;
using std::uint8_t;

constexpr float kUnknown = 128;
/// Soft bits that set the scale. A prime, so that they fall on all of a symbol's bits.
constexpr size_t kScaleSamples = 1021;

/// The squared mean of the roots of |soft|, without erasures. Unlike the plain mean it does not
/// follow a few strong subcarriers.
float typical_size(const float* soft, size_t count) {
    const size_t n_read = std::min(count, kScaleSamples);
    float sum = 0;
    float n_known = 0;
    for (size_t i = 0; i < n_read; ++i) {
        const float size = std::abs(soft[i * count / n_read]);
        if (size > 0 && std::isfinite(size)) {
            sum += std::sqrt(size);
            n_known += 1;
        }
    }
    return n_known > 0 ? (sum / n_known) * (sum / n_known) : 1;
}

/// Calls visit(index in the mother code, index among the bits sent) for each bit that is sent.
template <typename Visit>
void for_each_kept(const PuncturedCode& code, Visit visit) {
    const size_t period = code.kept.size();
    const auto n_kept = period - std::count(code.kept.begin(), code.kept.end(), 0);
    size_t first = 0;
    for (size_t phase = 0; phase < period; ++phase) {
        if (code.kept[phase] != 0) {
            const size_t end = code.n_mother_bits;
            for (size_t mother = phase, sent = first++; mother < end; mother += period) {
                visit(mother, sent);
                sent += n_kept;
            }
        }
    }
}

thread_local AlignedVector<uint8_t> plain_scratch;
thread_local AlignedVector<uint8_t> mother_scratch;
thread_local AlignedVector<uint8_t> level_scratch;

}  // namespace

size_t PuncturedCode::n_coded_bits() const {
    size_t count = 0;
    for (size_t phase = 0; phase < kept.size(); ++phase) {
        count += kept[phase] != 0 ? (n_mother_bits + kept.size() - 1 - phase) / kept.size() : 0;
    }
    return count;
}

void encode_punctured(const PuncturedCode& code, const MotherCoder& encoder, const uint8_t* data,
                      uint8_t* coded) {
    uint8_t* plain = room_for(8 * code.n_bytes, plain_scratch);
    uint8_t* mother = room_for(code.n_mother_bits, mother_scratch);
    for (size_t i = 0; i < 8 * code.n_bytes; ++i) {
        plain[i] = data[i / 8] >> (7 - i % 8) & 1U;
    }
    encoder(plain, mother);
    for_each_kept(code, [=](size_t from, size_t to) { coded[to] = mother[from]; });
}

void decode_punctured(const PuncturedCode& code, const MotherCoder& decoder, float typical_level,
                      const float* soft, uint8_t* data) {
    const size_t n_coded = code.n_coded_bits();
    uint8_t* plain = room_for(8 * code.n_bytes, plain_scratch);
    uint8_t* mother = room_for(code.n_mother_bits, mother_scratch);
    uint8_t* levels = room_for(n_coded, level_scratch);
    const float scale = typical_level / typical_size(soft, n_coded);
    for (size_t i = 0; i < n_coded; ++i) {
        // The order of the arguments turns a NaN into 0.
        const float level = std::min(std::max(0.0F, kUnknown + scale * soft[i]), 255.0F);
        levels[i] = static_cast<uint8_t>(level);
    }
    std::fill_n(mother, code.n_mother_bits, static_cast<uint8_t>(kUnknown));
    for_each_kept(code, [=](size_t to, size_t from) { mother[to] = levels[from]; });
    decoder(mother, plain);
    for (size_t byte = 0; byte < code.n_bytes; ++byte) {
        unsigned value = 0;
        for (size_t bit = 0; bit < 8; ++bit) {
            value |= static_cast<unsigned>(plain[8 * byte + bit]) << (7 - bit);
        }
        data[byte] = static_cast<uint8_t>(value);
    }
}

}  // namespace mmimo
