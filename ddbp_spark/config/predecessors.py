"""The setting for renamed resources: each new name, and the old one whose history it inherits."""

from ddbp_spark.config.section import Text

Predecessors = dict[Text, Text]
