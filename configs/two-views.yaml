# crowdgain run configs/two-views.yaml
items: ../examples/data/left.csv
view_b: ../examples/data/right.csv
n_classes: 3
gold: ../examples/data/gold.csv  # two labels a class, to name them
truth: ../examples/data/truth.csv
out: ../out/two-views
