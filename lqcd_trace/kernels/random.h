// words[site][4 block + i] = Philox(counter = {index low, index high, block, key[2]}, key[0], key[1])[i],
// with a key of three uint32 and an int64 index for each site.
void random_words(void *words, const void *key, const void *index, long sites, int blocks);
