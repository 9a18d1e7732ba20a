#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

namespace mmimo {

/// The encoder or decoder of a terminated code of rate 1/2, for one length: (input, output).
/// Plain bits take a byte each. Soft bits are bytes in which 128 is unknown and more means 1.
using MotherCoder = std::function<void(std::uint8_t*, std::uint8_t*)>;

struct PuncturedCode {
    std::size_t n_bytes;             ///< of data; each byte's highest bit goes first
    std::size_t n_mother_bits;       ///< before puncturing
    std::vector<std::uint8_t> kept;  ///< whether a bit is sent, repeated along the mother code

    std::size_t n_coded_bits() const;
};

/// `data` is n_bytes, and `coded` n_coded_bits().
void encode_punctured(const PuncturedCode& code, const MotherCoder& encoder,
                      const std::uint8_t* data, std::uint8_t* coded);

/// `soft` is n_coded_bits() log-likelihood ratios, at any scale. They are scaled so that a typical
/// one lies `typical_level` from 128.
void decode_punctured(const PuncturedCode& code, const MotherCoder& decoder, float typical_level,
                      const float* soft, std::uint8_t* data);

}  // namespace mmimo
