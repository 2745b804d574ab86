// How many of AVX-512 and AVX2, in that order, this processor lacks.
int missing_instruction_sets(void);

// OpenMP threads of this rank; always 1 in a build without OpenMP.
void set_threads(int count);
int threads(void);
