"""The classes that users hold. Each is a thin face on an engine."""
