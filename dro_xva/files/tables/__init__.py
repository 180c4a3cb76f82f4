"""From text, sheets and frames to checked columns."""
