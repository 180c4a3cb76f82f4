"""The model risk reserve: three doubts in a desk's words, and what each of them is worth."""
