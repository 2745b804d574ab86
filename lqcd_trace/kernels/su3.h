// `links` are complex double (4, sites, 3, 3) on a periodic box of `extents`, x fastest. Each function works on
// the links in direction `mu` at the `count` sites of the list `sites`.

// For each site, the sum of Re tr over the six plaquettes that hold its link.
void su3_plaquettes(void *sums, const void *links, const void *extents, int mu, const void *sites,
                    int64_t count);

// The links after one stout step, as (count, 3, 3).
void su3_stout(void *smeared, const void *links, const void *extents, int mu, const void *sites, int64_t count,
               double rho);

// Updates in place, for the Wilson action; no two of the links may share a plaquette. The heatbath's random
// numbers depend on the three uint32 of `key` and on each site's entry of `global_index`.
void su3_heatbath(void *links, const void *extents, int mu, const void *sites, int64_t count, double beta,
                  const void *key, const void *global_index);
void su3_overrelax(void *links, const void *extents, int mu, const void *sites, int64_t count);

// For each of `count` matrices U, the largest modulus in U U^H - 1 (double) and det U (complex double).
void su3_defects(void *deviations, void *determinants, const void *matrices, int64_t count);
