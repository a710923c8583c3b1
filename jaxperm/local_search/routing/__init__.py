"""Local search on vehicle routes: the moves, and a descent in each form."""

from jaxperm.local_search.routing._descent import between_routes

__all__ = ["between_routes"]
