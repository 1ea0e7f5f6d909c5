"""Turns Spark's failures into errors with a cause and a remedy, and no JVM trace."""

import re

from ddbp_spark.errors import DataError, SetupError
from ddbp_spark.pipeline.runtime.delta_jars import delta_package

_MISSING_VERSION = re.compile(
    "FILE_NOT_EXIST|FileNotFound|TIME_TRAVEL|VersionNotFound|VERSION_NOT_FOUND|TRUNCATED_TRANSACTION"
)


def start_failure(output: str, error: Exception) -> SetupError:
    if missing := re.search(
        r"(?:unresolved dependency|download failed): (\S+)", f"{output}{error}"
    ):
        if "io.delta" not in missing[1] and "JAVA_GATEWAY_EXITED" in str(error):
            return SetupError(f"{missing[1]} could not be fetched. Check spark.jars.packages.")
        return SetupError(
            f"Delta's JARs ({delta_package()}) could not be fetched. "
            "On a closed network, list Delta's JARs under spark.jars in the config."
        )
    if "UnsupportedClassVersionError" in output:
        return SetupError("This Java is too old for Spark. Install Java 17 or 21.")
    cause = re.search(r"^.*(?:Exception|Error).*$", output, re.M)
    return SetupError(
        f"Spark did not start: {cause[0] if cause else first_line(error)}\n"
        "Check the spark section of the config. spark.log_level: WARN shows more."
    )


def first_line(error: BaseException) -> str:
    """An error's cause, without the plan and the JVM's trace."""
    text = str(error).strip()
    causes = re.findall(r"^(?:Caused by)?: (?:[\w.$]+: )?(.+)$", text, re.M)
    return re.sub(r"\s*SQLSTATE.*", "", causes[-1] if causes else text.partition("\n")[0])[:600]


def is_missing_version(error: Exception) -> bool:
    """Whether Delta failed because an old version's files or commits are gone."""
    return bool(_MISSING_VERSION.search(str(error)))


def translate(error: Exception) -> DataError | SetupError:
    text = str(error)
    if ours := re.search(r"ddbp_spark\.errors\.\w+: (.+)", text):
        return DataError(ours[1])
    if re.search(r"DELTA_CONCURRENT|Concurrent\w+Exception|ProtocolChanged", text):
        return SetupError("Another run wrote the same table meanwhile. Run again when it is done.")
    if re.search(r"CAST_INVALID_INPUT|CANNOT_PARSE|DATETIME_FIELD_OUT|DIVIDE_BY_ZERO", text):
        return DataError(
            f"An expression in the config failed on a row: {first_line(error)}\n"
            "Use its try_ form, such as try_cast or try_to_timestamp, to reject such rows."
        )
    if "DELTA_CONFIGURE_SPARK_SESSION" in text or "data source: delta" in text:
        return SetupError(
            f"This Spark session has no Delta. Start it with the package {delta_package()}, and "
            "with Delta's SQL extension and catalog; or pass no session."
        )
    if re.search(r"No FileSystem for scheme|Class org\.apache\.hadoop\.fs\.\S+ not found", text):
        return SetupError(
            f"Spark has no connector for that storage: {first_line(error)}\nAdd its JARs to the "
            "cluster, such as hadoop-aws for S3, whose scheme is s3a://."
        )
    in_python = re.findall(r"^\w[\w.]*(?:Error|Exception): .+$", text, re.M)
    cause = in_python[-1] if "Python worker" in text and in_python else first_line(error)
    return SetupError(f"Spark failed: {cause}\nSet spark.log_level to WARN for the details.")
