"""Commands that maintain the notebooks; run through the Makefile."""
