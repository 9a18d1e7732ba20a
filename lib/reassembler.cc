#include "mmimo/reassembler.h"

#include <algorithm>
#include <functional>

#include "mmimo/crc.h"

namespace mmimo {
namespace {

using std::size_t;
using std::uint32_t;
using std::uint8_t;

constexpr size_t kDelimiterBytes = 7;
constexpr size_t kCrcBytes = 4;
constexpr uint32_t kSequenceNumbers = 1 << 24;
/// One damaged byte in 65,536 looks like a delimiter. Several records may be open at once, so that
/// a false one holds up no true one. This bounds the memory too.
constexpr size_t kMostOpen = 4;

uint32_t big_endian(std::string_view bytes) {
    uint32_t value = 0;
    for (const char byte : bytes) {
        value = value << 8 | static_cast<uint8_t>(byte);
    }
    return value;
}

}  // namespace

size_t Reassembler::OpenRecord::missing() const {
    return delimiter.length + kCrcBytes - body.size();
}

std::vector<Reassembler::Packet> Reassembler::feed(std::string_view data) {
    std::vector<Packet> packets;
    size_t offset = continue_open(data, packets);
    while ((offset = data.find(mark_, offset)) != std::string_view::npos) {
        std::optional<OpenRecord> record = begin_record(data.substr(offset));
        size_t step = 1;
        if (record && record->missing() > 0) {
            open_.push_back(std::move(*record));
            if (open_.size() > kMostOpen) {
                open_.pop_front();
            }
        } else if (record) {
            const size_t size = kDelimiterBytes + record->body.size();
            step = close(std::move(*record), packets) ? size : 1;
        }
        offset += step;
    }
    return packets;
}

void Reassembler::interrupt() {
    for (const OpenRecord& record : open_) {
        give_up(record.delimiter);
    }
    open_.clear();
}

bool Reassembler::is_record(std::string_view data) const {
    std::optional<OpenRecord> record = begin_record(data);
    return record && data.size() == kDelimiterBytes + record->delimiter.length + kCrcBytes &&
           unmask_and_check(*record);
}

/// The record at the start of `data`, if its delimiter's check holds.
std::optional<Reassembler::OpenRecord> Reassembler::begin_record(std::string_view data) const {
    if (data.size() < kDelimiterBytes) {
        return {};
    }
    const char user[] = {static_cast<char>(user_ >> 8), static_cast<char>(user_)};
    const uint32_t crc = crc32(data.substr(0, kDelimiterBytes - 1), crc32({user, sizeof user}));
    if (static_cast<char>(crc) != data[kDelimiterBytes - 1]) {
        return {};
    }
    const Delimiter delimiter{big_endian(data.substr(1, 2)), big_endian(data.substr(3, 3)), crc};
    return {{delimiter, std::string(data.substr(kDelimiterBytes, delimiter.length + kCrcBytes))}};
}

/// Leaves only the payload in a whole record's body.
bool Reassembler::unmask_and_check(OpenRecord& record) const {
    const Delimiter& delimiter = record.delimiter;
    std::string& body = record.body;
    const uint32_t stated = big_endian(std::string_view(body).substr(delimiter.length));
    body.resize(delimiter.length);
    std::transform(body.begin(), body.end(), mask_ + (delimiter.crc >> 16), body.begin(),
                   std::bit_xor<char>());
    return crc32(body, delimiter.crc) == stated;
}

/// Returns the offset from which new records may start.
size_t Reassembler::continue_open(std::string_view data, std::vector<Packet>& packets) {
    for (OpenRecord& record : std::exchange(open_, {})) {
        const std::string_view rest = data.substr(0, record.missing());
        record.body += rest;
        if (record.missing() > 0) {
            open_.push_back(std::move(record));
        } else if (close(std::move(record), packets)) {
            return rest.size();
        }
    }
    return 0;
}

bool Reassembler::close(OpenRecord record, std::vector<Packet>& packets) {
    if (!unmask_and_check(record)) {
        give_up(record.delimiter);
        return false;
    }
    open_.clear();  // records do not overlap
    ++n_intact_;
    const uint32_t sequence = record.delimiter.sequence;
    uint32_t missed = (sequence - expected_) % kSequenceNumbers;
    if (missed >= kSequenceNumbers / 2 && n_intact_ > 1) {
        ++n_restarts_;
        missed = sequence;
    }
    n_lost_ += missed;
    expected_ = (sequence + (record.body.empty() ? 0 : 1)) % kSequenceNumbers;
    if (!record.body.empty()) {
        packets.emplace_back(sequence, std::move(record.body));
    }
    return true;
}

/// Only the very number that is due proves a packet. The next intact record shows others.
void Reassembler::give_up(const Delimiter& delimiter) {
    if (delimiter.length > 0 && delimiter.sequence == expected_) {
        ++n_lost_;
        expected_ = (expected_ + 1) % kSequenceNumbers;
    }
}

}  // namespace mmimo
