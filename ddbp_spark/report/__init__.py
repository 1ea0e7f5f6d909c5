"""Figures and self-contained HTML, from small pandas frames."""
