"""Each kind of figure, in Matplotlib. Only `figures` imports these, and only when it draws."""
