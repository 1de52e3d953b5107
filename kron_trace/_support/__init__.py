"""Checks, limits and compiler settings that every layer shares."""
