#include "mmimo/array_dft.h"

#include <cmath>

#include "mmimo/aligned.h"
#include "mmimo/transpose.h"
#include "mmimo/workers.h"

namespace mmimo {
namespace {

using std::size_t;

/// Transforms each column of a matrix of fft.size() rows, and multiplies it by `scale`.
void transform_columns(const Fft<float>& fft, float scale, const Sample* in, size_t width,
                       Sample* out) {
    const size_t size = fft.size();
    const size_t stride = size + size % 2;  // which keeps every row aligned for FFTW
    thread_local AlignedVector<Sample> memory;
    Sample* rows = room_for(2 * width * stride, memory);
    Sample* spectra = rows + width * stride;
    transpose(in, width, size, width, rows, stride);
    for (size_t row = 0; row < width; ++row) {
        fft(rows + row * stride, spectra + row * stride);
    }
    auto* parts = reinterpret_cast<float*>(spectra);
    for (size_t i = 0; i < 2 * width * stride; ++i) {
        parts[i] *= scale;
    }
    transpose(spectra, stride, width, size, out, width);
}

}  // namespace

void array_dft(ArrayShape shape, FftDirection direction, const Sample* in, size_t count,
               size_t width, Sample* out) {
    const Fft<float> across(shape.columns, direction);
    const Fft<float> along(shape.rows, direction);
    const size_t column = shape.rows * width;
    const size_t size = shape.columns * column;
    const float scale = 1 / std::sqrt(static_cast<float>(shape.columns * shape.rows));
    parallel_ranges(count, 4 * items_for(kFftCost * size), [&](size_t begin, size_t end) {
        for (size_t at = begin * size; at < end * size; at += size) {
            transform_columns(across, scale, in + at, column, out + at);
            for (size_t c = 0; shape.rows > 1 && c < shape.columns; ++c) {
                transform_columns(along, 1, out + at + c * column, width, out + at + c * column);
            }
        }
    });
}

}  // namespace mmimo
