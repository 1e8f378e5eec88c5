// A SoapySDR device whose antenna is a Unix socket, with the bad habits of real radios.
//
// Arguments: driver=irsvirtual, air=PATH, channels=N (2), rate=R (the only one it gives),
// untimed=1 (it cannot time a stream, nor report status), faults=NAME@SAMPLE:NAME@SAMPLE...
// buffer=N (it hands over nothing until it has N samples), off_hz=F (its oscillator is that much
// too high), twins=1 (two radios match), plutos=N (each is listed twice), gain_step=G,
// unlocked=1 (its reference is unplugged), queue=N (it holds N samples to transmit, whatever it is told).
// The air is centred on the first carrier that is set.
// Reads and writes are always short, and receiving on several channels refuses an untimed start.
//
// It transmits as a B210 does (UHD's new_tx_control.v), by the host's monotonic clock. Each channel
// airs untimed samples as they come, and after an underflow or a late start discards one packet,
// or with underflow_policy=next_burst the rest of the burst. With untimed=1 it transmits as a
// Pluto does: whole buffers, and a gap is only a gap. The socket gets each packet as a `Header`
// and its samples, ahead of its time. A receiver's clock is its count of samples.
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <complex>
#include <deque>
#include <random>
#include <sstream>
#include <stdexcept>
#include <thread>
#include <utility>

using Sample = std::complex<float>;
struct Header { int64_t tick; int32_t channel, count; };
struct Chain { long long end = 0; bool running = false, discarding = false; };

// The channels' packets share one USB pipe, so each arrives this many samples after the last.
constexpr int CHANNEL_LAG = 20, FRAME_SAMPLES = 2040;

class VirtualRadio : public SoapySDR::Device {
public:
    explicit VirtualRadio(SoapySDR::Kwargs args) : path(args["air"]), untimed(args.count("untimed")) {
        if (args.count("channels")) available = std::stoul(args["channels"]);
        if (args.count("rate")) onlyRate = std::stod(args["rate"]);
        if (args.count("buffer")) bufferSamples = std::stoul(args["buffer"]);
        if (args.count("off_hz")) offHz = std::stod(args["off_hz"]);
        if (args.count("gain_step")) gainStep = std::stod(args["gain_step"]);
        if (args.count("num_send_frames")) sendFrames = std::stol(args["num_send_frames"]);
        if (args.count("queue")) queueSamples = std::stol(args["queue"]);
        unlocked = args.count("unlocked");
        std::istringstream list(args["faults"]);
        for (std::string item; std::getline(list, item, ':');) {
            const auto at = item.find('@');
            faults.emplace_back(item.substr(0, at), std::stoll(item.substr(at + 1)));
        }
    }

    size_t getNumChannels(int) const override { return available; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"A", "B"}; }
    std::vector<std::string> listClockSources() const override { return {"internal", "external"}; }
    void setSampleRate(int, size_t, double wanted) override { rate = onlyRate ? onlyRate : wanted; }
    double getSampleRate(int, size_t) const override { return rate; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{1e3, 3e6}, {5e6, 8e6}}; }
    void setFrequency(int, size_t, double hz, const SoapySDR::Kwargs &) override {
        carrier = hz;
        if (!airCentre) airCentre = hz;
    }
    double getFrequency(int, size_t) const override { return carrier; }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{70e6, 6e9}}; }
    void setGain(int, size_t, double dB) override { gain = gainStep * std::floor(dB / gainStep); }
    double getGain(int, size_t) const override { return gain; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 76}; }
    std::vector<std::string> listSensors() const override { return {"ref_locked"}; }
    std::string readSensor(const std::string &) const override { return unlocked ? "false" : "true"; }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return bufferSamples ? bufferSamples : 128; }
    void setBandwidth(int, size_t, double hz) override { bandwidth = hz; }
    double getBandwidth(int, size_t) const override { return bandwidth; }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {{200e3, 56e6}}; }
    std::string readSetting(const std::string &) const override { return std::to_string(queueSamples); }
    bool hasHardwareTime(const std::string &) const override { return !untimed; }

    long long getHardwareTime(const std::string &) const override {
        return untimed ? 0 : receives ? nanoseconds() : now() * 1e9 / rate;
    }

    SoapySDR::ArgInfoList getStreamArgsInfo(int direction, size_t) const override {
        SoapySDR::ArgInfo policy;
        policy.key = "underflow_policy";
        return SoapySDR::ArgInfoList(direction == SOAPY_SDR_TX && !untimed, policy);
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format,
                                  const std::vector<size_t> &list, const SoapySDR::Kwargs &args) override {
        if (format != "CF32") throw std::runtime_error("only CF32");
        channels = list.size();
        chains.resize(channels);
        if (!queueSamples) queueSamples = sendFrames * FRAME_SAMPLES / channels;
        waitsForBurst = args.count("underflow_policy") && args.at("underflow_policy") == "next_burst";
        receives = direction == SOAPY_SDR_RX;
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }

    int activateStream(SoapySDR::Stream *, int flags, long long, size_t) override {
        if (receives && (flags & SOAPY_SDR_HAS_TIME) && untimed) return SOAPY_SDR_NOT_SUPPORTED;
        if (receives && needsTime(flags)) return SOAPY_SDR_STREAM_ERROR;
        sockaddr_un address{AF_UNIX, {}};
        (path + (receives ? "/rx" : "/tx")).copy(address.sun_path, sizeof address.sun_path - 1);
        air = socket(AF_UNIX, SOCK_STREAM, 0);
        return connect(air, reinterpret_cast<sockaddr *>(&address), sizeof address) ? SOAPY_SDR_STREAM_ERROR : 0;
    }

    void closeStream(SoapySDR::Stream *) override { close(air); }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags,
                   long long &timeNs, long timeoutUs) override {
        const auto fault = dueFault();
        if (fault == "overflow" || fault == "jump") take(777);
        if (fault == "overflow") return SOAPY_SDR_OVERFLOW;
        if (fault == "stuck") stuckReads = 100, stuckTime = nanoseconds();
        broken |= fault == "crash";
        if (broken) return SOAPY_SDR_STREAM_ERROR;
        if (fault == "timeout" || (held.empty() && !ready(POLLIN, timeoutUs))) return SOAPY_SDR_TIMEOUT;
        timeNs = stuckReads ? (--stuckReads, stuckTime) : nanoseconds();
        // Like a continuation fragment, some reads carry no time.
        flags = random() % 4 ? SOAPY_SDR_HAS_TIME : 0;
        const auto samples = take(shortened(wanted));
        if (samples.empty()) return SOAPY_SDR_STREAM_ERROR;
        for (size_t i = 0; i < samples.size(); ++i)
            static_cast<Sample *>(buffers[i % channels])[i / channels] = samples[i];
        return samples.size() / channels;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags,
                    long long timeNs, long timeoutUs) override {
        if ((flags & SOAPY_SDR_HAS_TIME) && untimed) return SOAPY_SDR_NOT_SUPPORTED;
        const auto fault = dueFault();
        if (fault == "log_level") return SOAPY_SDR_ERROR;
        if (fault == "timeout") return SOAPY_SDR_TIMEOUT;
        // The host stalls for 50 ms more than the queue lasts, or than the start can wait.
        if (fault == "underflow") sleepUntil(chains[0].end + rate / 20);
        if (fault == "late") sleepUntil(timeNs * 1e-9 * rate + rate / 20);
        const size_t mtu = getStreamMTU(nullptr);
        const size_t taken = std::min<size_t>(shortened(offered), untimed ? mtu - count % mtu : offered);
        const bool ends = (flags & SOAPY_SDR_END_BURST) && taken == offered;
        const long long waiting = chains[0].end - burstStart + taken;
        const long long room = waiting > queueSamples ? chains[0].end + taken - queueSamples : 0;
        const long long deadline = now() + timeoutUs * 1e-6 * rate;
        sleepUntil(std::min(room, deadline));
        if (room > deadline) return SOAPY_SDR_TIMEOUT;
        count += taken;
        const long long arrival = now(), due = flags & SOAPY_SDR_HAS_TIME ? std::llround(timeNs * 1e-9 * rate) : 0;
        noteUnderflows(arrival);
        packets.resize(channels);
        for (size_t channel = 0; channel < channels; ++channel) {
            const auto samples = static_cast<const Sample *>(buffers[channel]);
            packets[channel].insert(packets[channel].end(), samples, samples + taken);
            if (untimed && count % mtu && !ends) continue;
            if (!transmit(channel, std::exchange(packets[channel], {}), arrival, due, ends))
                return SOAPY_SDR_STREAM_ERROR;
        }
        return taken;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &flags, long long &timeNs, long) override {
        if (untimed) return SOAPY_SDR_NOT_SUPPORTED;
        noteUnderflows(now());
        if (reports.empty()) return SOAPY_SDR_TIMEOUT;
        const auto [code, tick] = reports.front();
        reports.pop_front();
        flags = SOAPY_SDR_HAS_TIME, timeNs = tick * 1e9 / rate;
        return code;
    }

private:
    long long now() const {
        return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count() * rate;
    }

    void sleepUntil(long long tick) const {
        std::this_thread::sleep_for(std::chrono::duration<double>((tick - now()) / rate));
    }

    void noteUnderflows(long long tick) {
        for (auto &chain : chains)
            if (chain.running && chain.end < tick) {
                chain.running = false, chain.discarding = !untimed;
                reports.emplace_back(SOAPY_SDR_UNDERFLOW, chain.end);
            }
    }

    bool transmit(int channel, const std::vector<Sample> &samples, long long arrival, long long due, bool ends) {
        auto &chain = chains[channel];
        const long long free = std::max(arrival + channel * CHANNEL_LAG * !untimed, chain.end);
        if (!chain.running && !chain.discarding && due && due < free) {
            reports.emplace_back(SOAPY_SDR_TIME_ERROR, free);
            chain.discarding = true;
        }
        if (chain.discarding) return chain.discarding = waitsForBurst && !ends, true;
        if (!chain.running) burstStart = chain.end = due ? due : free;
        const Header header{chain.end, channel, int32_t(samples.size())};
        chain.end += samples.size(), chain.running = !ends;
        return send(air, &header, sizeof header, MSG_NOSIGNAL) > 0 &&
               send(air, samples.data(), samples.size() * sizeof(Sample), MSG_NOSIGNAL) > 0;
    }

    bool needsTime(int flags) const { return channels > 1 && !untimed && !(flags & SOAPY_SDR_HAS_TIME); }
    long long nanoseconds() const { return count * 1e9 / rate; }
    size_t shortened(size_t size) { return std::min<size_t>(size, 64 + random() % 400); }

    bool ready(short events, long timeoutUs) const {
        pollfd watched{air, events, 0};
        return poll(&watched, 1, timeoutUs / 1000) > 0;
    }

    std::string dueFault() {
        if (faults.empty() || count < faults.front().second) return "";
        const auto name = faults.front().first;
        faults.pop_front();
        return name;
    }

    std::vector<Sample> take(size_t size) {
        if (held.empty()) held = receive(bufferSamples ? bufferSamples : size);
        const auto end = held.begin() + std::min(size * channels, held.size());
        const std::vector<Sample> samples(held.begin(), end);
        held.erase(held.begin(), end);
        count += samples.size() / channels;
        return samples;
    }

    // A signal that the tuning leaves outside the sampled band is filtered away.
    std::vector<Sample> receive(size_t size) {
        std::vector<Sample> samples(size * channels);
        const ssize_t bytes = samples.size() * sizeof(Sample);
        if (recv(air, samples.data(), bytes, MSG_WAITALL) != bytes) return {};
        const double turns = (airCentre - carrier - offHz) / rate;
        for (size_t i = 0; turns && i < samples.size(); ++i)
            samples[i] *= Sample(std::polar(1.0 * (std::abs(turns) < 0.5), 2 * M_PI * turns * (count + i / channels)));
        return samples;
    }

    std::string path;
    bool untimed, receives = false, waitsForBurst = false, broken = false, unlocked = false;
    size_t available = 2, channels = 0, bufferSamples = 0;
    double rate = 1, onlyRate = 0, carrier = 0, airCentre = 0, offHz = 0, gain = 0, gainStep = 1, bandwidth = 56e6;
    std::vector<Sample> held;
    int air = -1, stuckReads = 0;
    long long count = 0, stuckTime = 0, sendFrames = 16, queueSamples = 0, burstStart = 0;
    std::vector<Chain> chains;
    std::vector<std::vector<Sample>> packets;
    std::deque<std::pair<int, long long>> reports;
    std::deque<std::pair<std::string, long long>> faults;
    std::minstd_rand random;
};

static SoapySDR::KwargsList findRadios(const SoapySDR::Kwargs &args) {
    if (args.count("plutos")) {
        SoapySDR::KwargsList found;
        for (const std::string uri : {"usb:1.", "ip:192.168.2."})
            for (int i = 1; i <= std::stoi(args.at("plutos")); ++i)
                found.push_back({{"device", "PlutoSDR"}, {"uri", uri + std::to_string(i)}});
        return found;
    }
    if (!args.count("twins") || args.count("serial")) return {args};
    return {{{"serial", "A1"}}, {{"serial", "B2"}}};
}

static SoapySDR::Registry registration(
    "irsvirtual", findRadios,
    [](const SoapySDR::Kwargs &args) -> SoapySDR::Device * { return new VirtualRadio(args); },
    SOAPY_SDR_ABI_VERSION);
