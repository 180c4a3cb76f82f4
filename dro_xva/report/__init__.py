"""Self-contained HTML pages for `price`, `validate` and `study`."""
