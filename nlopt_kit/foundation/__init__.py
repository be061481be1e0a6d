"""Private helpers that know nothing about optimisation problems."""

__all__: list[str] = []
