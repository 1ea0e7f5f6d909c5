"""The Spark stages, in the order of the data:

    reading -> ingest -> prorate -> departures -> sellouts -> displacement -> observe
            -> train -> publish -> run_report

`job` strings them together. This is the only package that imports pyspark.
"""
