#include "mmimo/array_dft.h"

#include <algorithm>
#include <cmath>

#include "mmimo/aligned.h"
#include "mmimo/workers.h"

namespace mmimo {
namespace {

using std::size_t;

// So many values of each antenna are transformed together. With 128 antennas they fill the first
// cache.
constexpr size_t kPieceWidth = 32;

}  // namespace

void array_dft(ArrayShape shape, FftDirection direction, const Sample* in, size_t count,
               size_t width, Sample* out) {
    const size_t n_antennas = shape.columns * shape.rows;
    const size_t n_pieces = (width + kPieceWidth - 1) / kPieceWidth;
    const float scale = 1 / std::sqrt(static_cast<float>(n_antennas));
    const size_t grain = items_for(kFftCost * n_antennas * std::min(width, kPieceWidth));
    parallel_ranges(count * n_pieces, grain, [&](size_t item, size_t end) {
        thread_local AlignedVector<Sample> memory;
        Sample* piece = room_for(n_antennas * kPieceWidth, memory);
        for (; item < end; ++item) {
            const size_t first = item % n_pieces * kPieceWidth;
            const size_t some = std::min(kPieceWidth, width - first);
            const size_t start = item / n_pieces * n_antennas * width + first;
            const size_t n_runs = n_pieces == 1 ? 1 : n_antennas;
            const size_t run = n_antennas * some / n_runs;
            for (size_t r = 0; r < n_runs; ++r) {
                const auto* from = reinterpret_cast<const float*>(in + start + r * width);
                std::transform(from, from + 2 * run, reinterpret_cast<float*>(piece + r * run),
                               [=](float part) { return scale * part; });
            }
            PlanarFft(shape.columns, shape.rows, some, direction)(piece);
            for (size_t r = 0; r < n_runs; ++r) {
                std::copy_n(piece + r * run, run, out + start + r * width);
            }
        }
    });
}

}  // namespace mmimo
