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
//   events=FILE a line for each tuning and each start of the receiver.
//   model=B210  what that radio does with its master clock, its rate, its chains and its
//               transmit gain. Any other is ideal in those.
//   ppb=X       its rate is too high by so many parts in a billion.
//   forgets=1   like an N3xx, it loses its tuning when the reference changes, and goes on
//               reporting it. Until it is tuned again it sends and hears nothing.
//   gps=N       it has a GPSDO, with a fix from the Nth look on.
//   paced=1     it receives in real time. What the host has not taken waits without a limit.
//
// A packet is a Header, then its complex64 samples: as (time, channel) in rx, and those of one
// channel in tx. The host may take and give them as int16, with 1 at 32767.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>
#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <complex>
#include <cstdint>
#include <fstream>
#include <list>
#include <map>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <thread>

namespace {

using Sample = std::complex<float>;
using Codes = std::array<int16_t, 2>;
using Clock = std::chrono::steady_clock;
using SoapySDR::Kwargs;
using SoapySDR::RangeList;
using SoapySDR::Stream;

constexpr size_t kPacketSamples = 363;  // not a divisor of anything, as on a real link
constexpr long long kSecond = 1000000000;
constexpr float kFullScale = 32767;
constexpr double kMaxGain = 89.75;
constexpr double kMaxClock = 61.44e6;
constexpr int kGpsSecond = 1700000000;  // not the host's time

struct Header {
    int64_t time_ns = 0;
    int64_t count = 0;
    int64_t ends_burst = 0;
    int64_t channel = 0;
};

struct TxStream {
    std::vector<size_t> channels;
    bool integers = false;
    long long free_from = 0;
    bool in_burst = false;
    bool late = false;
};

// The master clock that the AD9361's fractional PLL reaches.
double pll_clock(double wanted) {
    constexpr double kStep = 40e6 / 2088960;
    double factor = 32;
    while (wanted * factor < 672e6) {
        factor *= 2;
    }
    return std::round(wanted * factor / kStep) * kStep / factor;
}

int16_t code_of(float part) {
    return static_cast<int16_t>(std::lrint(std::clamp(part, -1.0F, 1.0F) * kFullScale));
}

void put(void* buffer, bool integers, size_t index, Sample value) {
    if (integers) {
        static_cast<Codes*>(buffer)[index] = {code_of(value.real()), code_of(value.imag())};
    } else {
        static_cast<Sample*>(buffer)[index] = value;
    }
}

Sample get(const void* buffer, bool integers, size_t index) {
    if (!integers) {
        return static_cast<const Sample*>(buffer)[index];
    }
    const Codes codes = static_cast<const Codes*>(buffer)[index];
    return Sample(codes[0], codes[1]) / kFullScale;
}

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
          start_(std::stoll(args_.at("time"))),
          now_(start_),
          tx_(args_.at("tx"), std::ios::binary),
          events_(option("events", "/dev/null")),
          b210_(option("model", "") == "B210"),
          paced_(option("paced", "0") == "1"),
          looks_until_fix_(std::stol(option("gps", "0"))) {}

    std::string getHardwareKey() const override { return option("model", "virtual"); }
    Kwargs getHardwareInfo() const override { return {{"serial", args_.at("serial")}}; }
    size_t getNumChannels(int) const override { return n_channels_; }
    size_t getStreamMTU(Stream*) const override { return kPacketSamples; }

    RangeList getSampleRateRange(int, size_t) const override { return {{1e3, 1e8}}; }
    void setSampleRate(int, size_t, double rate) override {
        asked_rate_ = rate;
        if (b210_ && automatic_clock_) {
            clock_ = clock_for(1);
        }
    }
    double getSampleRate(int, size_t) const override {
        const double rate = (b210_ ? pll_clock(clock_) : clock_) / std::round(clock_ / asked_rate_);
        return rate * (1 + 1e-9 * std::stod(option("ppb", "0")));
    }
    void setMasterClockRate(double rate) override {
        clock_ = rate;
        automatic_clock_ = false;
    }
    double getMasterClockRate() const override { return clock_; }

    std::vector<std::string> listAntennas(int, size_t) const override { return {"TX/RX", "RX2"}; }
    void setAntenna(int direction, size_t channel, const std::string& name) override {
        chains_[{direction, channel}].antenna = name;
    }
    std::string getAntenna(int direction, size_t channel) const override {
        return chains_[{direction, channel}].antenna;
    }

    std::vector<std::string> listGains(int, size_t) const override { return {"PGA"}; }
    SoapySDR::Range getGainRange(int direction, size_t, const std::string&) const override {
        return {0, b210_ && direction == SOAPY_SDR_TX ? kMaxGain : 60, 0.25};
    }
    void setGain(int direction, size_t channel, const std::string& name, double gain) override {
        const double most = getGainRange(direction, channel, name).maximum();
        chains_[{direction, channel}].gain = std::clamp(gain, 0.0, most);
    }
    double getGain(int direction, size_t channel, const std::string&) const override {
        return chains_[{direction, channel}].gain;
    }

    void setClockSource(const std::string& source) override {
        if (source != clock_source_ && option("forgets", "0") == "1") {
            for (auto& [place, chain] : chains_) {
                chain.tuned = false;
            }
        }
        clock_source_ = source;
    }
    std::string getClockSource() const override { return clock_source_; }
    void setTimeSource(const std::string& source) override { time_source_ = source; }
    std::string getTimeSource() const override { return time_source_; }

    std::vector<std::string> listSensors() const override {
        if (args_.count("gps") == 0) {
            return {"ref_locked"};
        }
        return {"ref_locked", "gps_locked", "gps_time"};
    }
    SoapySDR::ArgInfo getSensorInfo(const std::string& name) const override {
        SoapySDR::ArgInfo info;
        info.type = name == "gps_time" ? SoapySDR::ArgInfo::INT : SoapySDR::ArgInfo::BOOL;
        return info;
    }
    // The reference locks long before there is a fix, and until then the GPSDO's time is wrong.
    std::string readSensor(const std::string& name) const override {
        if (name == "gps_time") {
            return std::to_string(looks_until_fix_ > 0 ? 0 : kGpsSecond + int{pulse_step_ == 0});
        }
        return name == "ref_locked" || --looks_until_fix_ <= 0 ? "true" : "false";
    }

    std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF"}; }
    RangeList getFrequencyRange(int, size_t, const std::string&) const override {
        return {{1e6, 6e9}};
    }
    void setFrequency(int direction, size_t channel, const std::string&, double frequency,
                      const Kwargs&) override {
        Chain& chain = chains_[{direction, channel}];
        chain.frequency = std::clamp(frequency, 1e6, 6e9);
        chain.tuned = true;
        events_ << (direction == SOAPY_SDR_RX ? "tune_rx" : "tune_tx") << channel << ' '
                << command_time_ << '\n'
                << std::flush;
    }
    double getFrequency(int direction, size_t channel, const std::string&) const override {
        return chains_[{direction, channel}].frequency;
    }

    // Each look at the PPS finds a new pulse. The time set on it is shown there and nowhere else.
    void setHardwareTime(long long time_ns, const std::string& what) override {
        if (what == "PPS") {
            pulse_ = time_ns;
            pulse_step_ = 0;
            events_ << "pulse " << time_ns << '\n' << std::flush;
        } else if (what == "CMD") {
            command_time_ = time_ns;
        }
    }
    long long getHardwareTime(const std::string& what) const override {
        return what == "PPS" ? pulse_ += pulse_step_ : now_.load();
    }

    Stream* setupStream(int direction, const std::string& format,
                        const std::vector<size_t>& channels, const Kwargs&) override {
        const std::scoped_lock lock(mutex_);
        n_streaming_.at(direction) = channels.size();
        if (b210_ && n_streaming_[0] + n_streaming_[1] == 3) {
            throw std::runtime_error("2 RX 1 TX and 1 RX 2 TX configurations not possible");
        }
        if (b210_ && automatic_clock_ && clock_ != clock_for(channels.size())) {
            clock_ = clock_for(channels.size());
            now_ = 2 * now_;  // it counts ticks, and they are now twice as long
        }
        const bool integers = format == SOAPY_SDR_CS16;
        if (!integers && format != SOAPY_SDR_CF32) {
            throw std::runtime_error("there is no format " + format);
        }
        if (direction == SOAPY_SDR_RX) {
            rx_integers_ = integers;
            return rx_stream();
        }
        return reinterpret_cast<Stream*>(
            &tx_streams_.emplace_back(TxStream{channels, integers, start_}));
    }
    int activateStream(Stream* stream, int flags, long long time_ns, size_t) override {
        if (stream == rx_stream()) {
            events_ << "start " << ((flags & SOAPY_SDR_HAS_TIME) != 0 ? time_ns : -1) << '\n'
                    << std::flush;
            receiving_ = true;
        }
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
        if (paced_) {
            await(count);
        }
        std::vector<Sample> samples(count * n_channels_);
        rx_.read(reinterpret_cast<char*>(samples.data()), bytes(samples.size()));
        for (size_t channel = 0; channel < n_streaming_[SOAPY_SDR_RX]; ++channel) {
            const float gain = amplitude(SOAPY_SDR_RX, channel);
            for (size_t i = 0; i < count; ++i) {
                put(buffers[channel], rx_integers_, i, gain * samples[i * n_channels_ + channel]);
            }
        }
        flags = SOAPY_SDR_HAS_TIME;
        time_ns = packet_.time_ns;
        packet_.time_ns += duration(count);
        packet_.count -= static_cast<int64_t>(count);
        return static_cast<int>(count);
    }

    int writeStream(Stream* handle, const void* const* buffers, size_t count, int& flags,
                    long long time_ns, long) override {
        std::unique_lock lock(mutex_);
        TxStream& stream = *reinterpret_cast<TxStream*>(handle);
        if (!stream.in_burst) {
            const bool timed = (flags & SOAPY_SDR_HAS_TIME) != 0;
            stream.late = !timed || time_ns < stream.free_from || n_bursts_ == stall_;
            late_bursts_ += stream.late ? 1 : 0;
            ++n_bursts_;
        }
        stream.in_burst = (flags & SOAPY_SDR_END_BURST) == 0;
        for (size_t i = 0; i < stream.channels.size() && !stream.late; ++i) {
            const float gain = amplitude(SOAPY_SDR_TX, stream.channels[i]);
            std::vector<Sample> samples(count);
            for (size_t n = 0; n < count; ++n) {
                samples[n] = gain * get(buffers[i], stream.integers, n);
            }
            const Header header{time_ns, static_cast<int64_t>(count), stream.in_burst ? 0 : 1,
                                static_cast<int64_t>(stream.channels[i])};
            tx_.write(reinterpret_cast<const char*>(&header), sizeof header);
            tx_.write(reinterpret_cast<const char*>(samples.data()), bytes(count)).flush();
            stream.free_from = time_ns + duration(count);
            now_ = std::max(now_.load(), stream.free_from);
        }
        lock.unlock();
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
    struct Chain {
        double frequency = 1e9;
        double gain = 0;
        std::string antenna = "RX2";
        bool tuned = true;
    };

    void await(size_t count) {
        const std::chrono::nanoseconds end(packet_.time_ns + duration(count));
        time_zero_ = time_zero_.value_or(Clock::now() - end);
        std::this_thread::sleep_until(*time_zero_ + end);
    }
    std::string option(const std::string& key, const std::string& otherwise) const {
        return args_.count(key) != 0 ? args_.at(key) : otherwise;
    }
    float amplitude(int direction, size_t channel) const {
        const Chain& chain = chains_.at({direction, channel});
        const double gain_db = b210_ && direction == SOAPY_SDR_TX ? chain.gain - kMaxGain : 0;
        return chain.tuned ? static_cast<float>(std::pow(10, gain_db / 20)) : 0;
    }
    double clock_for(size_t n_channels) const {
        const double most = kMaxClock / static_cast<double>(n_channels);
        return asked_rate_ * std::exp2(std::floor(std::log2(most / asked_rate_)));
    }
    Stream* rx_stream() { return reinterpret_cast<Stream*>(&rx_); }
    long long duration(size_t count) const {
        return SoapySDR::ticksToTimeNs(static_cast<long long>(count), asked_rate_);
    }
    static std::streamsize bytes(size_t count) {
        return static_cast<std::streamsize>(count * sizeof(Sample));
    }

    Kwargs args_;
    size_t n_channels_;
    long stall_;
    long long start_;
    std::atomic<long long> now_;
    std::ofstream tx_;
    std::ofstream events_;
    bool b210_;
    bool paced_;
    mutable long looks_until_fix_;
    bool rx_integers_ = false;
    std::optional<Clock::time_point> time_zero_;  // on the host's clock
    std::ifstream rx_;
    Header packet_;
    mutable std::map<std::pair<int, size_t>, Chain> chains_;  // by direction and channel
    std::array<size_t, 2> n_streaming_{};                     // by direction
    double asked_rate_ = 1e6;
    double clock_ = 200e6;
    bool automatic_clock_ = true;
    std::string clock_source_ = "internal";
    std::string time_source_ = "internal";
    long long command_time_ = 0;
    mutable long long pulse_ = 0;
    long long pulse_step_ = kSecond;
    long n_bursts_ = 0;
    std::atomic<int> late_bursts_ = 0;
    std::atomic<bool> receiving_ = false;
    std::list<TxStream> tx_streams_;
    std::mutex mutex_;
    bool reported_ = false;
};

SoapySDR::KwargsList find(const Kwargs& args) {
    return args.count("tx") != 0 ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}

SoapySDR::Device* make(const Kwargs& args) { return new VirtualRadio(args); }

const SoapySDR::Registry kRegistry("virtual", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
