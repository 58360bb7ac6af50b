"""What every layer uses: argument checks, array types, optional imports, text and HTML."""
