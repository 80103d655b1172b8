# crowdgain run configs/brier.yaml
votes: ../examples/data/votes/*.csv
items: ../examples/data/items.csv
truth: ../examples/data/truth.csv
objective: brier  # or spherical; or set model.scoring_rule to your own
out: ../out/brier
