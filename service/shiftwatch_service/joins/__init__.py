"""Merging several series into the rows of one stream: the members of a join, or buckets."""
