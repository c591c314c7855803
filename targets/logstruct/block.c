#include "block.h"

#if defined(__x86_64__)
#define CRC_TARGET __attribute__((target("sse4.2")))

CRC_TARGET static uint32_t add_word(uint32_t crc, uint64_t word) {
    return (uint32_t)__builtin_ia32_crc32di(crc, word);
}
#else
#define CRC_TARGET
#define CRC_POLYNOMIAL UINT64_C(0x82f63b78)

static uint32_t add_word(uint32_t crc, uint64_t word) {
    word ^= crc;
    for (size_t bit = 0; bit < 8 * sizeof word; bit++) {
        word = word >> 1 ^ (word & 1 ? CRC_POLYNOMIAL : 0);
    }
    return (uint32_t)word;
}
#endif

CRC_TARGET uint32_t ls_block_checksum(const struct ls_block *block, union ls_seal seal) {
    const uint64_t *words = (const uint64_t *)block;
    size_t count = seal.bytes / LS_WORD_BYTES;
    seal.checksum = 0;
    uint32_t crc = add_word(UINT32_MAX, seal.word);
    for (size_t index = 1; index < count; index++) {
        crc = add_word(crc, words[index]);
    }
    return ~crc;
}
