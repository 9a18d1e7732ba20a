#pragma once

#include <cstddef>
#include <cstdint>
#include <variant>

#include "mmimo/coarse_channel.h"
#include "mmimo/equalizer.h"
#include "mmimo/lanes.h"
#include "mmimo/workers.h"

namespace mmimo {

/// The users' channels on every subcarrier, and how to separate them.
struct CarrierLink {
    std::variant<CarrierArray<const Sample>, CoarseChannel> channel;  ///< (M, K)
    std::size_t n_frames;
    std::size_t n_carriers;
    std::size_t n_antennas;
    std::size_t n_users;

    void load(std::size_t frame, std::size_t group, const LaneMatrix& to) const {
        std::visit([&](const auto& from) { load_group(from, frame, group, to); }, channel);
    }
};

/// Calls body(frame, group) for every group, on the workers. Each takes about `cost` complex
/// multiply-adds on every subcarrier.
template <typename Body>
void for_each_group(std::size_t n_frames, std::size_t n_carriers, std::size_t cost, Body body) {
    const std::size_t n_groups = count_groups(n_carriers);
    const auto range = [&](std::size_t begin, std::size_t end) {
        for (std::size_t item = begin; item < end; ++item) {
            body(item / n_groups, item % n_groups);
        }
    };
    parallel_ranges(n_frames * n_groups, items_for(kGroup * cost), range);
}

}  // namespace mmimo
