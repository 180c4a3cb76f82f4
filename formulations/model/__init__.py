"""The statement of a problem and of its answer, as data. It solves nothing."""
