# crowdgain schedule configs/schedule.yaml --cron "0 2 * * *"
votes: ../examples/data/votes/*.csv  # new files that match are picked up
items: ../examples/data/items.csv
out: ../out/schedule
tracking:
  experiment: tickets
  model_name: tickets
  gate:
    max_changed: 0.1
schedule:
  keep: 10  # published versions, for `crowdgain rollback`
