"""Price many netting sets, on many cores or machines, and keep each as it is finished."""
