"""Fits that together reach every kernel, with every type of argument that it gets in ordinary use."""
