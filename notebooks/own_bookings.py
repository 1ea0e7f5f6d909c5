# Databricks notebook source
# MAGIC %md
# MAGIC # Your own bookings
# MAGIC From a catalog table of bookings to a registered model and a table of bid prices.
# MAGIC Map your columns in the config below: `docs/config.md` has every key. It also needs a column
# MAGIC `lead_time` or `booked_at`, which like any other needs no entry if it has that name.

# COMMAND ----------

import datetime as dt

import ddbp_spark

dbutils.widgets.text("bookings", "main.sales.bookings")
dbutils.widgets.text("output", "main.bid_prices")
dbutils.widgets.text("capacity", "180")
dbutils.widgets.text("as_of", str(dt.date.today()))
dbutils.widgets.text("tracking_uri", "databricks")

output, as_of = dbutils.widgets.get("output"), dt.date.fromisoformat(dbutils.widgets.get("as_of"))
config = {
    "bookings": {
        "source": dbutils.widgets.get("bookings"),
        "columns": {"resource": "resource", "departure": "departure", "price": "price"},
    },
    "capacity": dbutils.widgets.get("capacity"),
    "as_of": as_of,
    "publish": {"days_ahead": 90},
    "backtest": {"cutoff": as_of - dt.timedelta(14), "capacity_scale": 0.8},
    "output": output,
    "mlflow": {"tracking_uri": dbutils.widgets.get("tracking_uri")},
}

# COMMAND ----------

# MAGIC %md Check the data. This writes nothing.

# COMMAND ----------

print(ddbp_spark.check(config, spark))

# COMMAND ----------

# MAGIC %md What would the bid prices have earned in the last two weeks, had capacity been tighter?
# MAGIC For an interval around the gain, move the cut-off back eight weeks or more.

# COMMAND ----------

display(ddbp_spark.backtest(config, spark).scores)

# COMMAND ----------

print(ddbp_spark.run(config, spark))
display(spark.table(f"{output}.bid_prices_long"))
