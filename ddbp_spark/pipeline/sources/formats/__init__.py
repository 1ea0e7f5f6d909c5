"""Opens a source of any format as a DataFrame. `files.open_source` is the way in.

files         tells the format, and opens JSON
versioned     Delta and catalog tables, at one version
listing       finds the files of a folder or pattern
parquet       Parquet, with the types that Spark refuses. With JSON, it gets `folder_columns`
delimited     CSV and Excel files as columns of text. For each file:
  layout      its encoding, delimiter or sheet, and `header`
  records     its rows, split in Python: by `plain_text` and `dialect`, or by `workbook`
  large_files its rows, split in Spark by `line_parts`
  totals      the lines that are no rows. It and `header` go by what `cells` look like
"""
