"""The reserve's steps, on the fast path. `formulations.model.reserve` states them."""
