#include "block.h"

enum {
    WORD_BITS = 64
};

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
    for (size_t bit = 0; bit < WORD_BITS; bit++) {
        word = word >> 1 ^ (word & 1 ? CRC_POLYNOMIAL : 0);
    }
    return (uint32_t)word;
}
#endif

/* One load for two words, which halves the cost under a sanitizer. */
typedef unsigned __int128 word_pair __attribute__((aligned(LS_WORD_BYTES), may_alias));

CRC_TARGET uint32_t ls_block_checksum(const struct ls_block *block, union ls_seal seal) {
    const uint64_t *words = (const uint64_t *)block;
    size_t count = seal.bytes / LS_WORD_BYTES;
    seal.checksum = 0;
    uint32_t crc = add_word(UINT32_MAX, seal.word);
    size_t index = 1;
    for (; index + 1 < count; index += 2) {
        word_pair pair = *(const word_pair *)&words[index];
        crc = add_word(add_word(crc, (uint64_t)pair), (uint64_t)(pair >> WORD_BITS));
    }
    return ~(index < count ? add_word(crc, words[index]) : crc);
}
