# For a work pool; docs/production.md has the commands. The worker needs crowdgain installed, and
# must be started in this folder or be given an absolute config_path.
name: crowdgain

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $PWD }}"

deployments:
  - name: nightly
    entrypoint: flows/scheduled.py:scheduled_flow
    parameters:
      config_path: configs/schedule.yaml
    schedules:
      - cron: "0 2 * * *"
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool:
      name: crowdgain
