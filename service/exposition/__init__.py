"""Histograms in Prometheus's text format. docs/prometheus.md gives the mapping."""
