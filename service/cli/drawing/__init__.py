"""Histograms and their status, drawn for a terminal from a snapshot's JSON.

Every text of a user's goes through ``plain``, so none of it is taken for markup or for a terminal's commands.
"""
