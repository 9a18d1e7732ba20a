#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace mmimo {

/// A record's fields that have passed their check. packets/records.py has the format.
struct Delimiter {
    std::size_t length;      ///< of the payload; 0 marks no packet
    std::uint32_t sequence;  ///< of this packet, or else of the next
    std::uint32_t crc;       ///< the CRC-32 so far, to be carried on over the payload
};

/// The bytes that the payloads' masks are taken from: one from any of 65,536 places.
constexpr std::size_t kMaskBytes = 1 << 17;

/// One user's packets, from the bytes of its superframes. Any of those may be wrong or missing.
/// It delivers only what a CRC vouches for, and counts the rest by the sequence numbers.
class Reassembler {
public:
    using Packet = std::pair<std::uint32_t, std::string>;  ///< its sequence number and payload

    /// `mask` has kMaskBytes, and must outlive it. Records begin with `mark`.
    Reassembler(std::uint16_t user, char mark, const std::uint8_t* mask)
        : user_(user), mark_(mark), mask_(mask) {}

    /// The packets that end in this superframe.
    std::vector<Packet> feed(std::string_view data);

    /// A superframe is missing, and with it the rest of any packet that has begun.
    void interrupt();

    /// Whether `data` is one intact record, whatever its mark.
    bool is_record(std::string_view data) const;

    /// Records that have begun to arrive.
    std::size_t n_open() const { return open_.size(); }
    /// Records that passed, idle ones too.
    std::size_t n_intact() const { return n_intact_; }
    /// Packets that are known to be missing.
    std::size_t n_lost() const { return n_lost_; }
    /// How often the numbers began anew.
    std::size_t n_restarts() const { return n_restarts_; }

private:
    struct OpenRecord {
        Delimiter delimiter;
        std::string body;  ///< all that follows the delimiter

        std::size_t missing() const;
    };

    std::optional<OpenRecord> begin_record(std::string_view data) const;
    bool unmask_and_check(OpenRecord& record) const;
    std::size_t continue_open(std::string_view data, std::vector<Packet>& packets);
    bool close(OpenRecord record, std::vector<Packet>& packets);
    void give_up(const Delimiter& delimiter);

    std::uint16_t user_;
    char mark_;
    const std::uint8_t* mask_;
    std::deque<OpenRecord> open_;
    std::uint32_t expected_ = 0;
    std::size_t n_intact_ = 0;
    std::size_t n_lost_ = 0;
    std::size_t n_restarts_ = 0;
};

}  // namespace mmimo
