// The sum modulo 2^64, over the sites, of a hash of the seed, the site's global index (int64) and its
// `width` 64-bit words. Stored files hold these sums, so the function must never change.
uint64_t sum_site_hashes(const void *words, int64_t width, const void *global_index, int64_t sites,
                         uint64_t seed);
