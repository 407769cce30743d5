"""Hypotheses about where a disease can pass, and their comparison."""
