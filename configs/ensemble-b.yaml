# Ensemble B of Gambhir, Stathopoulos and Orginos: 2+1 flavours, at its own light mass (pions of 300 MeV).
# The fields are not ours to give. Name yours with --set gauge.file=PATH; `plan` works without one.
gauge:
  file: ensemble-b.lime
  extents: [32, 32, 32, 64]
operator:
  mass: -0.239
  csw: 1.20536588031793
  stout: {steps: 1, rho: 0.125}
multigrid:  # the paper's; without this a fourth level keeps the coarsest small, which suits many ranks
  blocks: [[4, 4, 4, 4], [2, 2, 2, 2]]
deflation:
  vectors: 1000
  tolerance: 1e-2
  ranks: [0, 25, 50, 100, 200, 500, 1000]
  file: "../out/ensemble-b/{name}-modes.h5"
probing: {vectors: 512}
noise: {samples: 40}
output: "../out/ensemble-b/{name}.h5"
