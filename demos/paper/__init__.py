"""The examples of reproduce_paper.py."""
