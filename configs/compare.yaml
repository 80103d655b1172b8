# crowdgain compare configs/compare.yaml
votes: ../examples/data/votes/*.csv
items: ../examples/data/items.csv
out: ../out/compare
compare:
  objectives: [auto, mig-kl, lsr, majority]
  seeds: 2
  settings:
    penalty: [0.1, 1.0]
