#include "mmimo/toeplitz.h"

#include <algorithm>

#include "mmimo/aligned.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "toeplitz.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "complex_lanes.h"

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
using namespace split;

// After step k, `forward` and `backward` solve the leading k + 1 equations for `power` times the
// first and the last unit vector. `backward` and `row` grow to the left, so that nothing moves.
template <typename T>
void Solve(std::size_t size, const std::complex<T>* column, std::complex<T>* first,
           std::complex<T>* second, std::complex<T>* inverse_column) {
    using Number = std::complex<T>;
    const std::size_t length = (size / 16 + 2) * 16;  // room for a last vector, and aligned
    thread_local AlignedVector<T> memory;
    T* start = room_for(10 * length, memory);
    std::fill_n(start, 10 * length, T());
    const auto array = [&](std::size_t index) {
        return SplitComplex<T>{start + 2 * index * length, start + (2 * index + 1) * length};
    };
    const auto forward = array(0), x = array(1), y = array(2), reversed = array(3);
    for (std::size_t lag = 1; lag < size; ++lag) {
        reversed.set(size - lag, column[lag]);
    }

    T power = column[0].real();
    forward.set(0, 1);
    array(4).set(size - 1, 1);
    Number forward_miss, x_miss, y_miss;  // what the next row of T makes of each
    for (std::size_t k = 0; k < size; ++k) {
        const auto backward = array(4) + (size - 1 - k), row = reversed + (size - 1 - k);
        const Number reflection = -forward_miss / power;
        power *= 1 - reflection.real() * reflection.real() - reflection.imag() * reflection.imag();
        const auto to_forward = all(reflection), to_backward = all(std::conj(reflection));
        const auto to_x = all((first[k] - x_miss) / power),
                   to_y = all((second[k] - y_miss) / power);
        auto forward_sum = all(Number()), x_sum = forward_sum, y_sum = forward_sum;
        for (std::size_t j = 0; j <= k; j += kLanes<T>) {
            const auto old_forward = load(forward + j), old_backward = load(backward + j);
            const auto new_forward = mul_add(to_forward, old_backward, old_forward);
            const auto new_backward = mul_add(to_backward, old_forward, old_backward);
            const auto new_x = mul_add(to_x, new_backward, load(x + j));
            const auto new_y = mul_add(to_y, new_backward, load(y + j));
            store(new_forward, forward + j);
            store(new_backward, backward + j);
            store(new_x, x + j);
            store(new_y, y + j);
            const auto entries = load(row + j);
            forward_sum = mul_add(entries, new_forward, forward_sum);
            x_sum = mul_add(entries, new_x, x_sum);
            y_sum = mul_add(entries, new_y, y_sum);
        }
        forward_miss = sum(forward_sum);
        x_miss = sum(x_sum);
        y_miss = sum(y_sum);
    }
    for (std::size_t j = 0; j < size; ++j) {
        first[j] = x.get(j);
        second[j] = y.get(j);
        inverse_column[j] = forward.get(j) / power;
    }
}

void SolveDouble(std::size_t size, const std::complex<double>* column, std::complex<double>* first,
                 std::complex<double>* second, std::complex<double>* inverse_column) {
    Solve(size, column, first, second, inverse_column);
}

void SolveFloat(std::size_t size, const std::complex<float>* column, std::complex<float>* first,
                std::complex<float>* second, std::complex<float>* inverse_column) {
    Solve(size, column, first, second, inverse_column);
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(SolveDouble);
HWY_EXPORT(SolveFloat);

void solve_toeplitz(std::size_t size, const std::complex<double>* column,
                    std::complex<double>* first, std::complex<double>* second,
                    std::complex<double>* inverse_column) {
    HWY_DYNAMIC_DISPATCH(SolveDouble)(size, column, first, second, inverse_column);
}

void solve_toeplitz(std::size_t size, const std::complex<float>* column, std::complex<float>* first,
                    std::complex<float>* second, std::complex<float>* inverse_column) {
    HWY_DYNAMIC_DISPATCH(SolveFloat)(size, column, first, second, inverse_column);
}

}  // namespace mmimo
#endif
