"""Simulated markets and reservation systems, for `test_export_results.py`."""
