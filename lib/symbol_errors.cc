#include "mmimo/symbol_errors.h"

#include <algorithm>
#include <array>

namespace mmimo {

SymbolErrors symbol_errors(const Sample* received, const Sample* sent, std::size_t count,
                           float inner, float ring) {
    // Separate partial sums let the compiler use vectors. Short blocks keep floats exact enough.
    constexpr std::size_t kLanes = 8;
    constexpr std::size_t kBlock = 256;
    SymbolErrors total{};
    for (std::size_t first = 0; first < count; first += kBlock) {
        std::array<std::array<float, kLanes>, 5> sums{};
        const auto add = [&](std::size_t index, std::size_t lane) {
            const Sample y = received[index];
            const Sample s = sent[index];
            const auto wrong = [inner, ring](float a, float b) {
                const auto in_ring = [=](float x) { return std::abs(std::abs(x) - inner) < ring; };
                return static_cast<int>((a > 0) != (b > 0)) +
                       static_cast<int>((std::abs(a) < inner) != (std::abs(b) < inner)) +
                       static_cast<int>(in_ring(a) != in_ring(b));
            };
            const float real = y.real() - s.real();
            const float imaginary = y.imag() - s.imag();
            sums[0][lane] +=
                static_cast<float>(wrong(y.real(), s.real()) + wrong(y.imag(), s.imag()));
            sums[1][lane] += real * real + imaginary * imaginary;
            sums[2][lane] += s.real() * s.real() + s.imag() * s.imag();
            sums[3][lane] += real * s.real() + imaginary * s.imag();
            sums[4][lane] += imaginary * s.real() - real * s.imag();
        };
        const std::size_t last = std::min(first + kBlock, count);
        std::size_t index = first;
        for (; index + kLanes <= last; index += kLanes) {
            for (std::size_t lane = 0; lane < kLanes; ++lane) {
                add(index + lane, lane);
            }
        }
        for (; index < last; ++index) {
            add(index, 0);
        }
        for (std::size_t lane = 0; lane < kLanes; ++lane) {
            total.wrong_bits += sums[0][lane];
            total.error_energy += sums[1][lane];
            total.sent_energy += sums[2][lane];
            total.overlap_real += sums[3][lane];
            total.overlap_imaginary += sums[4][lane];
        }
    }
    return total;
}

}  // namespace mmimo
