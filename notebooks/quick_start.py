# Databricks notebook source
# MAGIC %md
# MAGIC # Quick start
# MAGIC Generates an airline's bookings, learns bid prices from them, and prices a request.
# MAGIC Install the ddbp-spark wheel on the cluster first, and name a folder in a volume.
# MAGIC The model is registered in Unity Catalog, in that volume's schema, so you need the right to
# MAGIC create a model there.

# COMMAND ----------

from pathlib import Path

import ddbp_spark

dbutils.widgets.text("folder", "/Volumes/main/default/ddbp/demo")
folder = dbutils.widgets.get("folder")

result = ddbp_spark.demo(folder, spark)
print(result)

# COMMAND ----------

displayHTML(Path(result.report).read_text(encoding="utf-8"))

# COMMAND ----------

display(ddbp_spark.long_view(folder, spark).where("departure = '2026-03-01'"))

# COMMAND ----------

# MAGIC %md Two seats on a connection. Rows that share a `request_id` are one request.

# COMMAND ----------

requests = spark.createDataFrame(
    [
        (1, "S1-HUB", "2026-03-01", 30, 20, 2, 1500.0),
        (1, "HUB-S2", "2026-03-01", 30, 25, 2, 1500.0),
    ],
    "request_id int, resource string, departure string, lead_time int, "
    "remaining_capacity int, quantity int, fare double",
)
display(ddbp_spark.quote_requests(requests, folder))
