"""Linear ordering, sequential ordering and the Permutation in a Haystack."""
