"""Generators of test problems."""

__all__: list[str] = []
