"""Long checks that the error bars hold."""
