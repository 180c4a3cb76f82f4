"""What users keep: versioned files that every later release opens. See docs/stored-formats.md."""
