"""Users' names and values as Spark SQL that a person can read. It needs no pyspark."""


def quoted(name: str) -> str:
    """A column name or a path as a SQL identifier."""
    return "`" + name.replace("`", "``") + "`"


def literal(text: str) -> str:
    """Text as a SQL string. Spark would replace a `${name}` in it with a setting's value."""
    escaped = text.replace("\\", "\\\\").replace("'", "\\'").replace("${", "\\u0024{")
    return f"'{escaped}'"
