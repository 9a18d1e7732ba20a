#pragma once

#include <cstddef>
#include <new>
#include <vector>

namespace mmimo {

/// A cache line, and the widest SIMD vector.
constexpr std::size_t kAlignment = 64;

template <typename T>
struct AlignedAllocator {
    using value_type = T;

    AlignedAllocator() = default;
    template <typename U>
    explicit AlignedAllocator(const AlignedAllocator<U>& /*other*/) {}

    T* allocate(std::size_t count) {
        return static_cast<T*>(::operator new (count * sizeof(T), std::align_val_t{kAlignment}));
    }
    void deallocate(T* memory, std::size_t /*count*/) {
        ::operator delete (memory, std::align_val_t{kAlignment});
    }
    bool operator==(const AlignedAllocator& /*other*/) const { return true; }
    bool operator!=(const AlignedAllocator& /*other*/) const { return false; }
};

template <typename T>
using AlignedVector = std::vector<T, AlignedAllocator<T>>;

/// At least `count` elements of `scratch`, which only ever grows. Their values are left over from
/// its last use. Declare it `thread_local`, and each worker has its own, made once.
template <typename T>
T* room_for(std::size_t count, AlignedVector<T>& scratch) {
    if (scratch.size() < count) {
        scratch.resize(count);
    }
    return scratch.data();
}

}  // namespace mmimo
