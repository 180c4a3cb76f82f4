"""One module for each format of cube or curves. `registry` lists them."""
