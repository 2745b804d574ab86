# Ensemble A of Gambhir, Stathopoulos and Orginos: three flavours at the strange mass, with a lighter valence quark.
# The fields are not ours to give. Name yours with --set gauge.file=PATH; `plan` works without one.
gauge:
  file: ensemble-a.lime
  extents: [32, 32, 32, 64]
operator:
  mass: -0.250
  csw: 1.20536588031793
  stout: {steps: 1, rho: 0.125}
multigrid:  # the paper's; without this a fourth level keeps the coarsest small, which suits many ranks
  blocks: [[4, 4, 4, 4], [2, 2, 2, 2]]
deflation:
  vectors: 1000
  tolerance: 1e-2
  ranks: [0, 25, 50, 100, 200, 500, 1000]
  file: "../out/ensemble-a/{name}-modes.h5"
probing: {vectors: 512}
noise: {samples: 40}
output: "../out/ensemble-a/{name}.h5"
