# crowdgain run configs/run.yaml
# Paths are relative to this file. The example data is simulated.
votes: ../examples/data/votes/*.csv
items: ../examples/data/items.csv
truth: ../examples/data/truth.csv  # only scored against
labeling_functions: ../examples/rules.py:RULES
out: ../out/run
export:
  formats: [jsonl, huggingface]
  min_confidence: 0.6
