"""A worker: reads partitions, fills histograms and checkpoints them."""
