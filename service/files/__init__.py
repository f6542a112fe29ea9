"""Readers of the files that users bring: events, definitions and Histogrammar documents.

Each raises Problem, with the file's name, the line, and the flag that settles the matter if there is one.
"""
