# Deploys the main job as a nightly wheel task: databricks bundle deploy --var node_type=...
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
  dev:
    default: true
    mode: development
