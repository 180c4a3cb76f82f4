"""Settings in, rows out: one netting set, or a book of them."""
