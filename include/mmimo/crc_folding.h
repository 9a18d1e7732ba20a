#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace mmimo {

using CrcResidue = std::array<std::uint8_t, 128>;

/// Folds the start of a message into `residue`, which has the same CRC-32 (zlib's), by carry-less
/// multiplication (Gopal and others, Intel 2009). Returns how many bytes that stands for: 0 if the
/// message is shorter than the residue, or if the processor lacks the instruction.
std::size_t fold_crc(const std::uint8_t* message, std::size_t n_bytes, CrcResidue& residue);

}  // namespace mmimo
