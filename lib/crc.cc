#include "mmimo/crc.h"

#include <algorithm>
#include <array>
#include <cstddef>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "crc.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
using std::size_t;

/// A remainder of the CRC's polynomial, times x^power. Its bits are in reverse order.
constexpr std::uint32_t shifted(std::uint32_t bits, size_t power) {
    constexpr std::uint32_t kPolynomial = 0xEDB88320;
    for (size_t i = 0; i < power; ++i) {
        bits = (bits >> 1) ^ ((bits & 1U) != 0 ? kPolynomial : 0);
    }
    return bits;
}

std::uint32_t Bytewise(const std::uint8_t* bytes, size_t count, std::uint32_t state) {
    static constexpr auto kTable = [] {
        std::array<std::uint32_t, 256> table{};
        for (std::uint32_t byte = 0; byte < table.size(); ++byte) {
            table[byte] = shifted(byte, 8);
        }
        return table;
    }();
    for (size_t i = 0; i < count; ++i) {
        state = (state >> 8) ^ kTable[(state ^ bytes[i]) & 0xFF];
    }
    return state;
}

#if (HWY_ARCH_X86 && HWY_TARGET <= HWY_SSE4) || \
    (HWY_TARGET == HWY_NEON && defined(__ARM_FEATURE_AES))
namespace hn = hwy::HWY_NAMESPACE;

constexpr size_t kFoldedBytes = 128;

bool Folds() { return true; }

/// Folds the message into kFoldedBytes that have the same remainder, and a rest.
std::uint32_t Remainder(const std::uint8_t* message, size_t n_bytes, std::uint32_t state) {
    constexpr size_t kBlock = 16;
    constexpr size_t kBytesAhead = 2048;
    if (n_bytes < kFoldedBytes) {
        return Bytewise(message, n_bytes, state);
    }
    const hn::Full128<std::uint8_t> bytes;
    const hn::Full128<std::uint64_t> words;
    // They move the two halves of a block on by kFoldedBytes.
    constexpr std::uint32_t kOne = 1U << 31;
    constexpr std::uint64_t kShifts[] = {std::uint64_t{shifted(kOne, 8 * kFoldedBytes + 32)} << 1,
                                         std::uint64_t{shifted(kOne, 8 * kFoldedBytes - 32)} << 1};
    const auto shifts = hn::LoadU(words, kShifts);
    std::uint8_t folded[kFoldedBytes];
    std::copy_n(message, kFoldedBytes, folded);
    for (size_t i = 0; i < sizeof state; ++i) {
        folded[i] ^= static_cast<std::uint8_t>(state >> (8 * i));
    }
    hn::Vec<decltype(words)> sums[kFoldedBytes / kBlock];
    for (size_t i = 0; i < kFoldedBytes / kBlock; ++i) {
        sums[i] = hn::BitCast(words, hn::LoadU(bytes, folded + i * kBlock));
    }
    size_t done = kFoldedBytes;
    for (; done + kFoldedBytes <= n_bytes; done += kFoldedBytes) {
        __builtin_prefetch(message + std::min(done + kBytesAhead, n_bytes));
#pragma GCC unroll 8
        for (size_t i = 0; i < kFoldedBytes / kBlock; ++i) {
            const auto next = hn::BitCast(words, hn::LoadU(bytes, message + done + i * kBlock));
            sums[i] = hn::CLMulLower(sums[i], shifts) ^ hn::CLMulUpper(sums[i], shifts) ^ next;
        }
    }
    for (size_t i = 0; i < kFoldedBytes / kBlock; ++i) {
        hn::StoreU(hn::BitCast(bytes, sums[i]), bytes, folded + i * kBlock);
    }
    return Bytewise(message + done, n_bytes - done, Bytewise(folded, kFoldedBytes, 0));
}
#else
bool Folds() { return false; }

std::uint32_t Remainder(const std::uint8_t* message, size_t n_bytes, std::uint32_t state) {
    return Bytewise(message, n_bytes, state);
}
#endif

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(Folds);
HWY_EXPORT(Remainder);

std::uint32_t crc32(std::string_view message, std::uint32_t before) {
    const auto* bytes = reinterpret_cast<const std::uint8_t*>(message.data());
    return ~HWY_DYNAMIC_DISPATCH(Remainder)(bytes, message.size(), ~before);
}

bool folds_crcs() { return HWY_DYNAMIC_DISPATCH(Folds)(); }

}  // namespace mmimo
#endif
