# The variance of displaced loops against the length of the path; docs/method.md has the table.
# Compare with --set probing.scheme=hierarchical, and with one displacement at a time.
gauge:
  generate: {extents: [4, 4, 16, 8], beta: 6.0, sweeps: 50, seed: 1}
operator:
  mass: 0.0
  csw: 1.20536588031793
  stout: {steps: 1, rho: 0.125}
probing: {scheme: displaced, vectors: 32, dilution: none}
noise: {samples: 16}
solver: {tolerance: 1e-4}
observables:
  displacements: ["0", "+z", "+z+z", "+z+z+z", "+z+z+z+z", "+z+z+z+z+z+z+z+z"]
output: ../out/displaced-probing/results.h5
