# Deploys the main job as a nightly wheel task:
#   databricks bundle deploy --target prod --var node_type=...
bundle:
  name: ddbp-spark

variables:
  node_type:
    description: The cluster's node type, which depends on your cloud.

artifacts:
  wheel:
    type: whl
    path: .
    build: python -m build --wheel

resources:
  jobs:
    bid_prices:
      name: ddbp bid prices
      max_concurrent_runs: 1
      schedule:
        quartz_cron_expression: 0 0 3 * * ?
        timezone_id: UTC
      tasks:
        - task_key: run
          max_retries: 0  # a run that the guards held would only be held again
          python_wheel_task:
            package_name: ddbp_spark
            entry_point: ddbp
            parameters: [run, "${workspace.file_path}/conf/airline.yaml"]
          libraries:
            - whl: ./dist/*.whl
          new_cluster:
            spark_version: 17.3.x-cpu-ml-scala2.13
            node_type_id: ${var.node_type}
            data_security_mode: SINGLE_USER
            num_workers: 2

targets:
  # Your own copy of the job. Its schedule is paused: start it with `databricks bundle run`.
  # It reads the same config, so it publishes to the same tables unless you change `output`.
  dev:
    default: true
    mode: development
  # The job that runs every night. Deploy it as one identity, such as a service principal.
  prod:
    mode: production
    workspace:
      root_path: /Workspace/Users/${workspace.current_user.userName}/.bundle/${bundle.name}/${bundle.target}
