from ddbp_spark.cli import main

main()
