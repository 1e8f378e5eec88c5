/* What ldpc_speed.py calls of srsRAN's AVX2 decoder, behind plain types. */

#include <stdint.h>
#include <stdlib.h>

#include "srsran/phy/fec/ldpc/ldpc_decoder.h"

#define EXPORTED __attribute__((visibility("default")))

EXPORTED void *open_decoder(int base_graph, int lifting_size, int iterations) {
  srsran_ldpc_decoder_args_t settings = {
      .type = SRSRAN_LDPC_DECODER_C_AVX2,
      .bg = base_graph == 1 ? BG1 : BG2,
      .ls = lifting_size,
      .scaling_fctr = 0.8f,
      .max_nof_iter = iterations,
  };
  srsran_ldpc_decoder_t *decoder = calloc(1, sizeof *decoder);
  if (decoder && srsran_ldpc_decoder_init(decoder, &settings) == 0)
    return decoder;
  free(decoder);
  return NULL;
}

/* Given no CRC, it runs every iteration. Repeating here keeps ctypes out of its time. */
EXPORTED void decode(void *decoder, const int8_t *llrs, uint8_t *message, int length, int repeats) {
  while (repeats--)
    srsran_ldpc_decoder_decode_c(decoder, llrs, message, length);
}
