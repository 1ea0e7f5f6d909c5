# Zensical builds the site from this file: `make docs`.
site_name: ddbp-spark
site_dir: out/site
use_directory_urls: false  # so that the site also opens from a folder
theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            docstring_section_style: list
            filters: ["!^_"]
markdown_extensions: [tables, admonition, pymdownx.superfences, pymdownx.highlight, toc: {permalink: true}]

nav:
  - Learn:
      - index.md
      - A hotel, step by step: hotel.md
      - wrong_price.md
      - method.md
      - sellouts.md
      - cancellations.md
      - covariates.md
      - cargo.md
      - results.md
  - Operate:
      - first_config.md
      - backtest.md
      - operations.md
      - report.md
      - guards.md
      - prices.md
      - exports.md
      - cluster.md
      - registry.md
  - Look up:
      - glossary.md
      - config.md
      - input.md
      - tables.md
      - api.md
      - benchmarks.md
      - performance.md
      - development.md
