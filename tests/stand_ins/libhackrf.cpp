// In place of libhackrf.so.0: $STAND_IN_RADIOS radios (1), which air into the ci8 file
// $STAND_IN_AIR in real time. As in the library, four transfers are in flight, and stopping
// drops them.
#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <thread>
#include <vector>

#define SUCCEEDS(name) int hackrf_##name() { return 0; }

struct Transfer { void *device; uint8_t *buffer; int length, valid; void *receiver, *transmitter; };
struct DeviceList { void *serials, *boards, *indices; int count; };

constexpr int BYTES = 262144, IN_FLIGHT = 4;
static double rate;
static uint32_t opened, bandwidth;
static std::atomic<bool> streaming;
static std::thread usb;

static void transmit(int (*fill)(Transfer *), void *context) {
    FILE *air = fopen(getenv("STAND_IN_AIR"), "wb");
    std::vector<uint8_t> ring(IN_FLIGHT * BYTES);
    auto due = std::chrono::steady_clock::now();
    for (int turn = 0;; ++turn) {
        Transfer transfer{&opened, &ring[turn % IN_FLIGHT * BYTES], BYTES, BYTES, nullptr, context};
        if (turn >= IN_FLIGHT) {
            std::this_thread::sleep_until(due += std::chrono::nanoseconds(long(5e8 * BYTES / rate)));
            if (!streaming) break;
            fwrite(transfer.buffer, 1, BYTES, air);
        }
        fill(&transfer);
    }
    fclose(air);
}

extern "C" {
SUCCEEDS(init) SUCCEEDS(exit) SUCCEEDS(close) SUCCEEDS(board_id_read) SUCCEEDS(device_list_free)
SUCCEEDS(set_amp_enable) SUCCEEDS(set_antenna_enable)
SUCCEEDS(set_freq) SUCCEEDS(set_lna_gain) SUCCEEDS(set_txvga_gain) SUCCEEDS(set_vga_gain)
SUCCEEDS(compute_baseband_filter_bw_round_down_lt)
SUCCEEDS(si5351c_read) SUCCEEDS(start_rx) SUCCEEDS(stop_rx)

const char *hackrf_board_id_name() { return "Stand-in"; }
const char *hackrf_error_name() { return "error"; }
int hackrf_version_string_read(void *, char *text) { return strcpy(text, "1"), 0; }
int hackrf_device_list_open(void *, int index, void **device) { return opened = index, *device = &opened, 0; }
int hackrf_open_by_serial(const char *, void **device) { return *device = &opened, 0; }
int hackrf_set_sample_rate(void *, double wanted) { return rate = wanted, 0; }
int hackrf_set_baseband_filter_bandwidth(void *, uint32_t hz) { return bandwidth = hz, 0; }
uint32_t hackrf_compute_baseband_filter_bw(uint32_t hz) { return hz; }
int hackrf_is_streaming() { return streaming; }
int hackrf_stop_tx() { return streaming = false, usb.join(), 0; }

DeviceList *hackrf_device_list() {
    static DeviceList list;
    list.count = getenv("STAND_IN_RADIOS") ? atoi(getenv("STAND_IN_RADIOS")) : 1;
    return &list;
}

int hackrf_board_partid_serialno_read(void *, uint32_t *words) {
    memset(words, 0, 6 * sizeof *words);
    return words[5] = 0xa1 + opened, 0;
}

int hackrf_start_tx(void *, int (*fill)(Transfer *), void *context) {
    fprintf(stderr, "filter of %u Hz\n", bandwidth);
    streaming = true;
    usb = std::thread(transmit, fill, context);
    return 0;
}
}
