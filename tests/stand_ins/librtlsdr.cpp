// In place of librtlsdr.so.0: a dongle that plays the cu8 file $STAND_IN_AIR in real time, without
// loss, and then silence.
#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <thread>
#include <vector>

#define SUCCEEDS(name) int rtlsdr_##name() { return 0; }

static uint32_t rate, carrier;
static std::atomic<bool> cancelled;

extern "C" {
SUCCEEDS(close) SUCCEEDS(get_freq_correction) SUCCEEDS(get_index_by_serial) SUCCEEDS(get_tuner_gain)
SUCCEEDS(set_agc_mode) SUCCEEDS(set_bias_tee) SUCCEEDS(set_direct_sampling)
SUCCEEDS(set_freq_correction) SUCCEEDS(set_offset_tuning) SUCCEEDS(set_testmode)
SUCCEEDS(set_tuner_bandwidth) SUCCEEDS(set_tuner_gain) SUCCEEDS(set_tuner_gain_mode)
SUCCEEDS(set_tuner_if_gain)

uint32_t rtlsdr_get_device_count() { return 1; }
const char *rtlsdr_get_device_name() { return "Stand-in"; }
int rtlsdr_get_tuner_type() { return 5; }  // R820T
int rtlsdr_open(void **device) { return *device = &rate, 0; }
int rtlsdr_set_center_freq(void *, uint32_t hz) { return carrier = hz, 0; }
uint32_t rtlsdr_get_center_freq() { return carrier; }
uint32_t rtlsdr_get_sample_rate() { return rate; }
int rtlsdr_reset_buffer() { return cancelled = false; }
int rtlsdr_cancel_async() { return cancelled = true, 0; }

int rtlsdr_get_device_usb_strings(uint32_t, char *maker, char *product, char *serial) {
    for (char *text : {maker, product, serial}) strcpy(text, "00000001");
    return 0;
}

int rtlsdr_get_tuner_gains(void *, int *tenths) {
    if (tenths) tenths[0] = 0, tenths[1] = 496;
    return 2;
}

int rtlsdr_set_sample_rate(void *, uint32_t wanted) {
    if (wanted <= 225000 || wanted > 3200000 || (wanted > 300000 && wanted <= 900000)) return -22;
    return rate = wanted, 0;
}

int rtlsdr_read_async(void *, void (*deliver)(unsigned char *, uint32_t, void *), void *context,
                      uint32_t, uint32_t bytes) {
    if (bytes % 512) return -1;
    fprintf(stderr, "buffers of %u samples\n", bytes / 2);
    FILE *air = fopen(getenv("STAND_IN_AIR"), "rb");
    std::vector<unsigned char> buffer(bytes);
    for (auto due = std::chrono::steady_clock::now(); !cancelled;) {
        std::fill(buffer.begin() + fread(buffer.data(), 1, bytes, air), buffer.end(), 127);
        std::this_thread::sleep_until(due += std::chrono::nanoseconds(500000000LL * bytes / rate));
        deliver(buffer.data(), bytes, context);
    }
    return fclose(air);
}
}
