#pragma once

#include "mmimo/matrix_view.h"

namespace mmimo {

/// Sums over symbols, with e = received - sent.
struct SymbolErrors {
    double wrong_bits;
    double error_energy;  ///< |e|^2
    double sent_energy;   ///< |sent|^2
    double overlap_real;  ///< e conj(sent)
    double overlap_imaginary;
};

/// For Gray-labelled square constellations. Each axis has a bit for its sign, one for being within
/// `inner` of zero, and one for being within `ring` of `inner`. Each is 0 where there is no such
/// bit.
SymbolErrors symbol_errors(const Sample* received, const Sample* sent, std::size_t count,
                           float inner, float ring);

}  // namespace mmimo
