# crowdgain pay configs/pay.yaml
prior: {dry: 0.7, rain: 0.3}
out: ../out/pay.csv
pay:
  forecasts: ../examples/data/forecasts.csv
  mechanism: multi-task
  divergence: kl
  budget: 100
  minimum: 5
