// In place of libbladeRF.so.2: a 2 x 2 radio that airs into the ci16 file $STAND_IN_AIR, and
// receives that file in real time. A write waits while the configured buffers are full, and an
// underflow airs zeros and is not reported. Its timestamps stand still.
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <thread>

#define SUCCEEDS(name) int bladerf_##name() { return 0; }

struct Range { int64_t least, most, step; float scale; };
struct Rate { uint64_t whole, numerator, denominator; };
struct Metadata { uint64_t timestamp; uint32_t flags, status, count; };

static const Range GAINS{-15, 60, 1, 1}, CARRIERS{70000000, 6000000000, 2, 1}, RATES{520834, 61440000, 2, 1};
static const Range BANDWIDTHS{200000, 56000000, 1, 1};
static Rate rate{1000000, 0, 1};
static uint64_t carrier;
static int gain;
static unsigned queueValues, channels;

extern "C" {
SUCCEEDS(close) SUCCEEDS(config_gpio_read) SUCCEEDS(config_gpio_write) SUCCEEDS(device_reset)
SUCCEEDS(enable_module) SUCCEEDS(erase_stored_fpga) SUCCEEDS(expansion_attach)
SUCCEEDS(expansion_get_attached) SUCCEEDS(expansion_gpio_dir_masked_write)
SUCCEEDS(expansion_gpio_dir_read) SUCCEEDS(expansion_gpio_dir_write)
SUCCEEDS(expansion_gpio_masked_write) SUCCEEDS(expansion_gpio_read) SUCCEEDS(expansion_gpio_write)
SUCCEEDS(flash_firmware) SUCCEEDS(flash_fpga) SUCCEEDS(fpga_version) SUCCEEDS(free_device_list)
SUCCEEDS(fw_version) SUCCEEDS(get_bandwidth) SUCCEEDS(get_correction)
SUCCEEDS(get_devinfo_from_str) SUCCEEDS(get_fpga_size) SUCCEEDS(get_gain_stage)
SUCCEEDS(get_gain_stage_range) SUCCEEDS(get_gain_stages) SUCCEEDS(get_loopback)
SUCCEEDS(get_loopback_modes) SUCCEEDS(get_rfic_register) SUCCEEDS(get_rfic_rssi)
SUCCEEDS(get_rfic_temperature) SUCCEEDS(init_devinfo) SUCCEEDS(is_loopback_mode_supported)
SUCCEEDS(jump_to_bootloader) SUCCEEDS(lms_read) SUCCEEDS(lms_write) SUCCEEDS(load_fpga)
SUCCEEDS(set_correction) SUCCEEDS(set_gain_mode) SUCCEEDS(set_gain_stage)
SUCCEEDS(set_loopback) SUCCEEDS(set_lpf_mode) SUCCEEDS(set_rfic_register) SUCCEEDS(set_sampling)
SUCCEEDS(xb200_get_path) SUCCEEDS(xb200_set_filterbank)
SUCCEEDS(xb200_set_path)

const char *bladerf_backend_str() { return "libusb"; }
const char *bladerf_get_board_name() { return "bladerf2"; }
size_t bladerf_get_channel_count() { return 2; }
bool bladerf_devinfo_matches() { return true; }
int bladerf_open_with_devinfo(void **device) { return *device = &rate, 0; }
int bladerf_get_serial_struct(void *, char *serial) { return strcpy(serial, "1"), 0; }
int bladerf_get_timestamp(void *, int, uint64_t *ticks) { return *ticks = 0; }
int bladerf_get_gain_mode(void *, int, int *mode) { return *mode = 0; }
int bladerf_set_gain(void *, int, int dB) { return gain = dB, 0; }
int bladerf_get_gain(void *, int, int *dB) { return *dB = gain, 0; }
int bladerf_set_frequency(void *, int, uint64_t hz) { return carrier = hz, 0; }
int bladerf_get_frequency(void *, int, uint64_t *hz) { return *hz = carrier, 0; }
int bladerf_set_rational_sample_rate(void *, int, Rate *wanted) { return rate = *wanted, 0; }
int bladerf_get_rational_sample_rate(void *, int, Rate *given) { return *given = rate, 0; }
int bladerf_get_gain_range(void *, int, const Range **range) { return *range = &GAINS, 0; }
int bladerf_get_frequency_range(void *, int, const Range **range) { return *range = &CARRIERS, 0; }
int bladerf_get_sample_rate_range(void *, int, const Range **range) { return *range = &RATES, 0; }

int bladerf_get_device_list(void **list) {
    static char blankDevice[256];
    return *list = blankDevice, 1;
}

int bladerf_get_bandwidth_range(void *, int, const Range **range) { return *range = &BANDWIDTHS, 0; }
int bladerf_set_bandwidth(void *, int, unsigned hz) { return fprintf(stderr, "filter of %u Hz\n", hz), 0; }

// The layouts of two channels are 2 and 3. They share each buffer.
int bladerf_sync_config(void *, int layout, int, unsigned buffers, unsigned length) {
    channels = 1 + layout / 2, queueValues = buffers * length;
    return fprintf(stderr, "queue of %u samples\n", queueValues / channels), 0;
}

int bladerf_sync_tx(void *, const int16_t *values, unsigned count) {
    using Clock = std::chrono::steady_clock;
    static FILE *air = fopen(getenv("STAND_IN_AIR"), "wb");
    static auto empty = Clock::now();
    const auto lasting = [](long n) { return std::chrono::nanoseconds(1000000000L * n / long(channels * rate.whole)); };
    for (const int32_t zeros[2] = {}; empty < Clock::now() && ftell(air); empty += lasting(channels))
        fwrite(zeros, 4, channels, air);
    std::this_thread::sleep_until((empty += lasting(count)) - lasting(queueValues));
    return fwrite(values, 4, count, air), fflush(air);
}

// Two channels stream without metadata, so the timestamp stays zero.
int bladerf_sync_rx(void *, int16_t *values, unsigned count, Metadata *metadata) {
    static FILE *air = fopen(getenv("STAND_IN_AIR"), "rb");
    static auto due = std::chrono::steady_clock::now();
    memset(values, 0, 4 * count);
    fread(values, 4, count, air);
    std::this_thread::sleep_until(due += std::chrono::nanoseconds(500000000LL * count / rate.whole));
    return metadata->timestamp = 0, metadata->count = count, 0;
}
}
