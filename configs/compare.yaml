# crowdgain compare configs/compare.yaml
# Which of these simulated language models does the job need, and do the texts help?
votes: ../examples/reviews/answers.csv
truth: ../examples/reviews/truth.csv  # or `gold`, with an expert's audit
classes: [negative, neutral, positive]
columns: {worker: model}
out: ../out/compare
tracking: {experiment: reviews, model_name: reviews}
compare:
  settings:
    exclude_workers: [none, [north, east], [small-v1, small-v2, small-v3]]
    items: [none, ../examples/reviews/items.csv]
