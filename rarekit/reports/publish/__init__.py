"""Putting finished work in the output folder."""
