# Databricks notebook source
# MAGIC %md
# MAGIC # The paper's study
# MAGIC Section 4 of Eren et al., "Revenue Management without Demand Forecasting", with our feedback
# MAGIC loop beside it. The paper has 100 scenarios. Each is one Spark task.

# COMMAND ----------

from pathlib import Path

import ddbp_spark

dbutils.widgets.text("folder", "/Volumes/main/default/ddbp/study")
dbutils.widgets.text("scenarios", "100")
scenarios = int(dbutils.widgets.get("scenarios"))

case = {"scenarios": scenarios, "pairs": 5 * scenarios, "policies": ["paper", "feedback"]}
config = {"single_leg": {"calibrated": case}, "output": dbutils.widgets.get("folder")}
result = ddbp_spark.simulate(config, spark)
display(result.summary)

# COMMAND ----------

displayHTML(Path(result.report).read_text(encoding="utf-8"))
