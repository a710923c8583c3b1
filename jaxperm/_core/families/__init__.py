"""What several layers share about one family of problems, such as a routing network.

The operators come before the problems, so they know a problem by the protocols here.
"""
