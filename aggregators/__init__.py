"""Histogrammar aggregators on a columnar engine."""
