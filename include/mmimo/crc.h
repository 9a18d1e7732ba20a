#pragma once

#include <cstdint>
#include <string_view>

namespace mmimo {

/// zlib's CRC-32, carried on from `before`. Long messages are first folded by carry-less
/// multiplication (Gopal and others, Intel 2009), where the processor has that.
std::uint32_t crc32(std::string_view message, std::uint32_t before = 0);

/// Whether it has. Otherwise zlib is several times faster on long messages.
bool folds_crcs();

}  // namespace mmimo
