// A radio for tests, which UHD opens through SoapySDR. Its air is two files of packets.
//
// Device arguments:
//   rx=FILE     what it receives, once that file exists. A gap in time is an overflow.
//               Silence follows its end.
//   tx=FILE     what it has sent.
//   time=NS     its clock at the start. The clock moves only to the end of what it sends, so no
//               burst is late because the machine is busy.
//   stall=N     the host stalls at burst N, which is then late.
//   channels=M
//
// A packet is a Header, then its complex64 samples as (time, channel).

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>
#include <algorithm>
#include <atomic>
#include <chrono>
#include <complex>
#include <cstdint>
#include <fstream>
#include <thread>

namespace {

using Sample = std::complex<float>;
using SoapySDR::Kwargs;
using SoapySDR::RangeList;
using SoapySDR::Stream;

constexpr size_t kPacketSamples = 363;  // not a divisor of anything, as on a real link
constexpr long long kSecond = 1000000000;

struct Header {
    int64_t time_ns = 0;
    int64_t count = 0;
    int64_t ends_burst = 0;
};

int time_out(long timeout_us) {
    std::this_thread::sleep_for(std::chrono::microseconds(std::min(timeout_us, 20000L)));
    return SOAPY_SDR_TIMEOUT;
}

class VirtualRadio : public SoapySDR::Device {
public:
    explicit VirtualRadio(Kwargs args)
        : args_(std::move(args)),
          n_channels_(std::stoul(args_.at("channels"))),
          stall_(std::stol(args_.at("stall"))),
          now_(std::stoll(args_.at("time"))),
          tx_(args_.at("tx"), std::ios::binary) {}

    Kwargs getHardwareInfo() const override { return {{"serial", args_.at("serial")}}; }
    size_t getNumChannels(int) const override { return n_channels_; }
    size_t getStreamMTU(Stream*) const override { return kPacketSamples; }

    RangeList getSampleRateRange(int, size_t) const override { return {{1e3, 1e8}}; }
    void setSampleRate(int, size_t, double rate) override { rate_ = rate; }
    double getSampleRate(int, size_t) const override { return rate_; }

    std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF"}; }
    RangeList getFrequencyRange(int, size_t, const std::string&) const override {
        return {{1e6, 6e9}};
    }
    void setFrequency(int, size_t, const std::string&, double frequency, const Kwargs&) override {
        frequency_ = frequency;
    }
    double getFrequency(int, size_t, const std::string&) const override { return frequency_; }

    // Each look at the PPS finds a new pulse. The time set on it is shown there and nowhere else.
    void setHardwareTime(long long time_ns, const std::string& what) override {
        if (what == "PPS") {
            pulse_ = time_ns;
            pulse_step_ = 0;
        }
    }
    long long getHardwareTime(const std::string& what) const override {
        return what == "PPS" ? pulse_ += pulse_step_ : now_.load();
    }

    Stream* setupStream(int direction, const std::string&, const std::vector<size_t>&,
                        const Kwargs&) override {
        return direction == SOAPY_SDR_RX ? rx_stream() : reinterpret_cast<Stream*>(&tx_);
    }
    int activateStream(Stream* stream, int, long long, size_t) override {
        receiving_ = receiving_ || stream == rx_stream();
        return 0;
    }
    int deactivateStream(Stream* stream, int, long long) override {
        if (stream == rx_stream()) {
            receiving_ = false;
        }
        return 0;
    }

    int readStream(Stream*, void* const* buffers, size_t wanted, int& flags, long long& time_ns,
                   long timeout_us) override {
        if (!rx_.is_open()) {
            rx_.open(args_.at("rx"), std::ios::binary);
        }
        if (receiving_ && packet_.count == 0) {
            const int64_t expected = packet_.time_ns;
            rx_.read(reinterpret_cast<char*>(&packet_), sizeof packet_);
            if (rx_.eof()) {
                packet_.count = kPacketSamples;
            }
            if (expected != 0 && packet_.time_ns != expected) {
                return SOAPY_SDR_OVERFLOW;
            }
        }
        if (!receiving_ || packet_.count == 0) {
            return time_out(timeout_us);
        }
        const size_t count = std::min({wanted, kPacketSamples, static_cast<size_t>(packet_.count)});
        std::vector<Sample> samples(count * n_channels_);
        rx_.read(reinterpret_cast<char*>(samples.data()), bytes(samples.size()));
        for (size_t i = 0; i < samples.size(); ++i) {
            static_cast<Sample*>(buffers[i % n_channels_])[i / n_channels_] = samples[i];
        }
        flags = SOAPY_SDR_HAS_TIME;
        time_ns = packet_.time_ns;
        packet_.time_ns += duration(count);
        packet_.count -= static_cast<int64_t>(count);
        return static_cast<int>(count);
    }

    // Sends from channel 0 only.
    int writeStream(Stream*, const void* const* buffers, size_t count, int& flags,
                    long long time_ns, long) override {
        if (!in_burst_) {
            late_ = (flags & SOAPY_SDR_HAS_TIME) == 0 || time_ns < now_ || n_bursts_ == stall_;
            late_bursts_ += late_ ? 1 : 0;
            ++n_bursts_;
        }
        in_burst_ = (flags & SOAPY_SDR_END_BURST) == 0;
        if (!late_) {
            const Header header{time_ns, static_cast<int64_t>(count), in_burst_ ? 0 : 1};
            tx_.write(reinterpret_cast<const char*>(&header), sizeof header);
            tx_.write(static_cast<const char*>(buffers[0]), bytes(count)).flush();
            now_ = time_ns + duration(count);
        }
        // The flowgraph must not end before it has heard of a late burst.
        while (late_bursts_ > 0) {
            time_out(1000);
        }
        return static_cast<int>(count);
    }

    int readStreamStatus(Stream*, size_t& channels, int&, long long&, long timeout_us) override {
        if (reported_) {  // gr-uhd asks again only when it has published the last one
            reported_ = false;
            --late_bursts_;
        }
        if (late_bursts_ == 0) {
            return time_out(timeout_us);
        }
        channels = 1;
        reported_ = true;
        return SOAPY_SDR_TIME_ERROR;
    }

private:
    Stream* rx_stream() { return reinterpret_cast<Stream*>(&rx_); }
    long long duration(size_t count) const {
        return SoapySDR::ticksToTimeNs(static_cast<long long>(count), rate_);
    }
    static std::streamsize bytes(size_t count) {
        return static_cast<std::streamsize>(count * sizeof(Sample));
    }

    Kwargs args_;
    size_t n_channels_;
    long stall_;
    std::atomic<long long> now_;
    std::ofstream tx_;
    std::ifstream rx_;
    Header packet_;
    double rate_ = 1e6;
    double frequency_ = 1e9;
    mutable long long pulse_ = 0;
    long long pulse_step_ = kSecond;
    long n_bursts_ = 0;
    std::atomic<int> late_bursts_ = 0;
    std::atomic<bool> receiving_ = false;
    bool in_burst_ = false;
    bool late_ = false;
    bool reported_ = false;
};

SoapySDR::KwargsList find(const Kwargs& args) {
    return args.count("tx") != 0 ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}

SoapySDR::Device* make(const Kwargs& args) { return new VirtualRadio(args); }

const SoapySDR::Registry kRegistry("virtual", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
