"""Engines: chunks of guesses in, outcomes out."""
