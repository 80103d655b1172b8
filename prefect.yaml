# For those who keep their deployments in a file; `crowdgain schedule --work-pool` needs none.
# The worker needs crowdgain installed. `prefect deploy` records the folder that it is run in, and
# config_path is relative to that folder.
name: crowdgain

deployments:
  - name: nightly
    entrypoint: crowdgain.flows.scheduled.scheduled_flow
    parameters:
      config_path: configs/schedule.yaml
    schedules:
      - cron: "0 2 * * *"
    concurrency_limit: null  # the lock on the output folder keeps runs apart
    work_pool:
      name: crowdgain
