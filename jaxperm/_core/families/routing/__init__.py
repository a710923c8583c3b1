"""Vehicle routes: the network, Split, and the tables of a search."""

from jaxperm._core.families.routing import cpu as cpu  # importing it registers the scalar forms
