// A SoapySDR device whose antenna is a Unix socket, with the bad habits of real radios.
//
// Arguments: driver=irsvirtual, air=PATH, channels=N (2), rate=R (the only one it gives),
// untimed=1 (it cannot time a stream, nor report status), faults=NAME@SAMPLE:NAME@SAMPLE...
// buffer=N (it hands over nothing until it has N samples), off_hz=F (its oscillator is that much
// too high), twins=1 (two radios match), gain_step=G, unlocked=1 (its reference is unplugged).
// The air is centred on the first carrier that is set.
// Reads and writes are always short, and a stream of several channels refuses an untimed start.
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <complex>
#include <deque>
#include <random>
#include <sstream>
#include <stdexcept>
#include <utility>

using Sample = std::complex<float>;

class VirtualRadio : public SoapySDR::Device {
public:
    explicit VirtualRadio(SoapySDR::Kwargs args) : path(args["air"]), untimed(args.count("untimed")) {
        if (args.count("channels")) available = std::stoul(args["channels"]);
        if (args.count("rate")) onlyRate = std::stod(args["rate"]);
        if (args.count("buffer")) bufferSamples = std::stoul(args["buffer"]);
        if (args.count("off_hz")) offHz = std::stod(args["off_hz"]);
        if (args.count("gain_step")) gainStep = std::stod(args["gain_step"]);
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
    long long getHardwareTime(const std::string &) const override { return nanoseconds(); }

    SoapySDR::Stream *setupStream(int direction, const std::string &format,
                                  const std::vector<size_t> &list, const SoapySDR::Kwargs &) override {
        if (format != "CF32") throw std::runtime_error("only CF32");
        channels = list.size();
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
                    long long, long timeoutUs) override {
        if ((flags & SOAPY_SDR_HAS_TIME) && untimed) return SOAPY_SDR_NOT_SUPPORTED;
        if (!count && needsTime(flags)) return SOAPY_SDR_STREAM_ERROR;
        const auto fault = dueFault();
        starved |= fault == "underflow";
        if (fault == "log_level") return SOAPY_SDR_ERROR;
        if (fault == "timeout" || !ready(POLLOUT, timeoutUs)) return SOAPY_SDR_TIMEOUT;
        const size_t taken = shortened(offered);
        std::vector<Sample> samples(taken * channels);
        for (size_t i = 0; i < samples.size(); ++i)
            samples[i] = static_cast<const Sample *>(buffers[i % channels])[i / channels];
        if (send(air, samples.data(), samples.size() * sizeof(Sample), MSG_NOSIGNAL) < 0)
            return SOAPY_SDR_STREAM_ERROR;
        count += taken;
        return taken;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long) override {
        if (untimed) return SOAPY_SDR_NOT_SUPPORTED;
        return std::exchange(starved, false) ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_TIMEOUT;
    }

private:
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
    bool untimed, receives = false, starved = false, broken = false, unlocked = false;
    size_t available = 2, channels = 0, bufferSamples = 0;
    double rate = 1, onlyRate = 0, carrier = 0, airCentre = 0, offHz = 0, gain = 0, gainStep = 1;
    std::vector<Sample> held;
    int air = -1, stuckReads = 0;
    long long count = 0, stuckTime = 0;
    std::deque<std::pair<std::string, long long>> faults;
    std::minstd_rand random;
};

static SoapySDR::KwargsList findRadios(const SoapySDR::Kwargs &args) {
    if (!args.count("twins") || args.count("serial")) return {args};
    return {{{"serial", "A1"}}, {{"serial", "B2"}}};
}

static SoapySDR::Registry registration(
    "irsvirtual", findRadios,
    [](const SoapySDR::Kwargs &args) -> SoapySDR::Device * { return new VirtualRadio(args); },
    SOAPY_SDR_ABI_VERSION);
